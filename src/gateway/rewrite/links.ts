import type { IncomingRequest } from "../../http/message.js";
import type { Route } from "../routing/route.js";
import { afterPrefix, hostName } from "../routing/spelling.js";
import { resolveDotSegments } from "../routing/target.js";

/**
 * Gives a link's public form: the link itself if it is to stay, or null if it leads to a backend with patterns
 * and none of them publishes it. Links hold one character per byte.
 */
export type LinkMap = (link: string) => string | null;

/** Takes `host:port` in lower case. */
export type BackendHostTest = (authority: string) => boolean;

const ORIGIN = /^(?:(https?):)?\/\/([^/?#\\{]*)/i;
/** Browsers read `/\host` as `//host`. */
const ROOT_RELATIVE = /^\/(?![/\\])/;
/** A fragment, or the query part of a URI template (RFC 6570), as in `/orders{?page}`. */
const TAIL = /#|\{[?&#]/;
/** A client chooses its `Host`; only one that is harmless in any header or document is repeated. */
const PLAIN_HOST = /^(?:[\w.~-]{1,254}|\[[0-9a-f:.]{2,45}\])(?::\d{0,5})?$/i;

/** The scheme of public links. To be asked before the gateway sets `X-Forwarded-Proto` itself. */
export function linkScheme(request: IncomingRequest): "http" | "https" {
  const stated = request.headers.get("x-forwarded-proto")?.split(",", 1)[0]?.trim().toLowerCase();
  return stated === "http" || stated === "https" ? stated : request.downstream.scheme;
}

function portOf(authority: string): number | undefined {
  const digits = /:(\d+)$/.exec(authority)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Maps the links in one answer. */
export class Links {
  private readonly route: Route;
  private readonly isBackendHost: BackendHostTest;
  private readonly host: string;
  /** Empty without a usable host, which makes links root-relative. */
  private readonly origin: string;

  constructor(route: Route, isBackendHost: BackendHostTest, scheme: string, host: string) {
    this.route = route;
    this.isBackendHost = isBackendHost;
    this.host = host;
    this.origin = PLAIN_HOST.test(host) ? `${scheme}://${host}` : "";
  }

  map(link: string): string | null {
    if (ROOT_RELATIVE.test(link)) return this.publish(link, link);
    const [origin, scheme, userAndHost = ""] = ORIGIN.exec(link) ?? [];
    if (origin === undefined) return link;
    const authority = userAndHost.slice(userAndHost.lastIndexOf("@") + 1);
    const after = link.slice(origin.length);
    if (!/^(?:$|[/?#]|\{[?#])/.test(after)) return link;
    const local = after.startsWith("/") ? after : `/${after}`;
    const name = hostName(authority);
    const port = portOf(authority);
    const usualPorts = scheme === undefined ? [80, 443] : [scheme.length === "http".length ? 80 : 443];
    const onBackend = (port === undefined ? usualPorts : [port]).some((each) =>
      this.isBackendHost(`${name}:${each}`),
    );
    if (!this.isPreservedHost(name, port, onBackend)) return onBackend ? this.publish(link, local) : link;
    // A backend that is told the public host may well know its public path, too.
    if (this.route.prefix !== "" && this.isUnderPrefix(local)) return this.origin + local;
    return this.publish(link, local) ?? link;
  }

  /** Pages are often written for their public place, so there a link under the prefix stays. */
  mapInPage(link: string): string {
    if (!ROOT_RELATIVE.test(link)) return this.map(link) ?? link;
    if (this.route.prefix !== "" && this.isUnderPrefix(link)) return link;
    const mapped = this.map(link) ?? link;
    return mapped === this.origin + link ? link : mapped;
  }

  /** Servers complete a preserved host with its own port, with none, or with the one that they listen on. */
  private isPreservedHost(name: string, port: number | undefined, onBackend: boolean): boolean {
    const { preserve_host, urls } = this.route.entry.application.backend;
    if (!preserve_host || name !== hostName(this.host)) return false;
    if (port === undefined || port === 80 || port === 443 || port === portOf(this.host)) return true;
    return !onBackend && urls.some((url) => portOf(new URL(url).host) === port);
  }

  private isUnderPrefix(local: string): boolean {
    return afterPrefix(local.split(/[?#]/, 1)[0] ?? "", this.route.prefix) !== undefined;
  }

  /** `local` is `link` from its path on. */
  private publish(link: string, local: string): string | null {
    const tailAt = local.search(TAIL);
    const target = tailAt < 0 ? local : local.slice(0, tailAt);
    const mark = target.indexOf("?");
    const path = mark < 0 ? target : target.slice(0, mark);
    const query = mark < 0 ? "" : target.slice(mark + 1);
    const place = this.route.backward({ path: resolveDotSegments(path) ?? path, query });
    if (!place) return this.route.patterns.length > 0 ? null : link;
    if (this.origin === "" && !ROOT_RELATIVE.test(place.path)) return link;
    const hasQuery = place.query !== "" || (mark >= 0 && query === "");
    return this.origin + place.path + (hasQuery ? `?${place.query}` : "") + local.slice(target.length);
  }
}
