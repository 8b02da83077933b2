import { kvLayout } from "../../registry/kv-layout.js";
import { emptyConfig } from "../../stages/config.js";
import type { Log } from "../../util/log.js";
import type { RunningSource } from "../route-source.js";
import { KvApplications } from "./applications.js";
import { KvSettings } from "./settings.js";

export function openKv(consulBase: string, log: Log): RunningSource {
  const layout = kvLayout(consulBase);
  const applications = new KvApplications(layout.applications, log);
  const settings = new KvSettings(layout.root, log);
  let config = emptyConfig();
  return {
    configure(next) {
      config = next;
      applications.revalidate(config);
    },
    applications: () => applications.applications(),
    overrides: () => settings.overrides(),
    problems: () => [...applications.problems(), ...settings.problems()],
    kv: {
      update: (pairs) => [applications.update(pairs, config), settings.update(pairs)].includes(true),
      lastGood: () => [...applications.lastGood(), ...settings.lastGood()],
    },
  };
}
