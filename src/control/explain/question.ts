import { domainToASCII } from "node:url";
import type { ConditionSubject } from "../../gateway/routing/conditions.js";
import { Fields } from "../../http/fields.js";
import { parseRequestHead } from "../../http/http1/request-head.js";
import { ProtocolError } from "../../http/protocol-error.js";

/** The text is no URL, or no method. */
export class BadQuestion extends Error {}

/** A request as the server would hand it on. `target` has one character for each byte. */
export interface Question extends ConditionSubject {
  readonly host: string;
  readonly target: string;
  /** Set if the server would not let it in. */
  readonly refusal?: { readonly status: number; readonly message: string };
}

const PARTS = /^(?:([a-z][a-z\d+.-]*):\/\/)?(?:[^/?#]*@)?([^/?#]*)([^#]*)/i;

export const asText = (bytes: string): string => Buffer.from(bytes, "latin1").toString();

/** This avoids `new URL`, which would resolve and respell the target before the gateway's own rules see it. */
export function readQuestion(url: string, givenMethod = "GET"): Question {
  const method = givenMethod.toUpperCase();
  if (!/^[A-Z][A-Z\d_-]*$/.test(method)) throw new BadQuestion(`"${givenMethod}" is no HTTP method`);
  const [, scheme, authority = "", rest = ""] = PARTS.exec(url) ?? [];
  if (scheme !== undefined && !/^(http|ws)s?$/i.test(scheme)) {
    throw new BadQuestion(`the URL must begin with http:// or https://, not ${scheme}://`);
  }
  if (authority === "" && (scheme !== undefined || !rest.startsWith("/"))) {
    throw new BadQuestion("give a URL such as http://example.com/path, or a path such as /path");
  }
  const host =
    url === "*" ? "" : authority.replace(/^[^:]*\P{ASCII}[^:]*/u, (name) => domainToASCII(name) || name);
  const target = url === "*" ? url : Buffer.from(rest.startsWith("/") ? rest : `/${rest}`).toString("latin1");
  const downstream = { listener: /^(http|ws)s$/i.test(scheme ?? "") ? "https" : "http" };
  return {
    method,
    host,
    target,
    headers: new Fields(),
    downstream,
    refusal: refusalOf(method, host, target),
  };
}

function refusalOf(method: string, host: string, target: string): Question["refusal"] {
  if (/[^!-~\x80-\uffff]/.test(host + target)) {
    return {
      status: 400,
      message: "a request cannot hold a space or a control character; percent-encode it",
    };
  }
  try {
    parseRequestHead(`${method} ${target} HTTP/1.1\r\nHost: ${host || "any"}\r\n`, 1);
    return undefined;
  } catch (error) {
    if (error instanceof ProtocolError) return error;
    throw error;
  }
}
