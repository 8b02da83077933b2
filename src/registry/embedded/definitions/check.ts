import type { CheckStatus } from "../../model.js";
import { MAX_DEFINITION_BYTES } from "../limits.js";
import { OWN_CHECK } from "../records.js";
import type { StoredCheck } from "../storage/shapes.js";
import { DefinitionError, type FieldPath, type FieldReader } from "./fields.js";
import { PROBE_SETTINGS, readTest } from "./probe.js";

const NODE_MAINTENANCE = "_node_maintenance";
const SERVICE_MAINTENANCE = "_service_maintenance:";

export interface DefinedCheck {
  readonly id: string;
  readonly check: StoredCheck;
  /** Where it was defined. */
  readonly path: FieldPath;
}

export const isStatus = (value: unknown): value is CheckStatus =>
  value === "passing" || value === "warning" || value === "critical";

export function limitSize({ raw, path }: FieldReader): void {
  let bytes = Number.POSITIVE_INFINITY;
  try {
    bytes = Buffer.byteLength(JSON.stringify(raw));
  } catch {
    // It is nested too deeply to be stored.
  }
  if (bytes > MAX_DEFINITION_BYTES) {
    throw new DefinitionError(
      path,
      `it is larger than the limit of ${MAX_DEFINITION_BYTES} bytes`,
      undefined,
      413,
    );
  }
}

/** The ID and name in `defaults` apply unless the check has its own. */
export function readCheck(
  fields: FieldReader,
  defaults: { id: string; name: string; serviceId: string },
): DefinedCheck {
  const test = readTest(fields);
  const id = fields.text("CheckID") || fields.text("ID") || defaults.id;
  if (id === OWN_CHECK || id === NODE_MAINTENANCE || id.startsWith(SERVICE_MAINTENANCE)) {
    throw new DefinitionError(fields.path, `the check ID ${id} is the registry's own`);
  }
  const initial = fields.text("Status") || "critical";
  if (!isStatus(initial)) return fields.fail("Status", "expected passing, warning or critical");
  const deregisterAfter = fields.duration("DeregisterCriticalServiceAfter");
  const check: StoredCheck = {
    source: fields.source,
    name: fields.text("Name") || defaults.name,
    notes: fields.text("Notes"),
    ...(defaults.serviceId !== "" && { serviceId: defaults.serviceId }),
    initial,
    ...(deregisterAfter > 0 && { deregisterAfter }),
    test,
  };
  fields.finish(...PROBE_SETTINGS, "ID", "ServiceID", "Token", "OutputMaxSize", "Namespace", "Partition");
  return { id, check, path: fields.path };
}

/** A check that is not part of a service's definition. */
export function readStandaloneCheck(fields: FieldReader): DefinedCheck {
  limitSize(fields);
  const name = fields.text("Name") || (fields.source === "config" ? fields.text("ID") : "");
  if (!name) throw new DefinitionError(fields.path, 'a check needs a "name"', "Missing check name");
  return readCheck(fields, { id: name, name, serviceId: fields.text("ServiceID") });
}

/** Maintenance is a check that is always critical. */
export function maintenanceCheck(serviceId: string | undefined, reason: string): DefinedCheck {
  const subject = serviceId ? "service" : "node";
  const check: StoredCheck = {
    source: "api",
    name: serviceId ? "Service Maintenance Mode" : "Node Maintenance Mode",
    notes:
      reason ||
      `Maintenance mode is enabled for this ${subject}, but no reason was provided. This is a default message.`,
    ...(serviceId && { serviceId }),
    initial: "critical",
    test: { type: "maintenance" },
  };
  return { id: serviceId ? SERVICE_MAINTENANCE + serviceId : NODE_MAINTENANCE, check, path: [] };
}
