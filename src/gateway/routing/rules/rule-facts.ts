import { headerText } from "../../../http/fields.js";
import { type ConditionSubject, headerValues, RequestFacts, type RequestField } from "../request-facts.js";
import { hostName } from "../spelling.js";
import { pathEnd } from "../target.js";

/** A request as rules read it. Each part is worked out when a rule first asks for it. */
export class RuleFacts {
  readonly request: ConditionSubject;
  readonly target: string;
  /** In lower case, without its port and its trailing dot. */
  readonly host: string;
  /** As the source whose rules are being tried reads it. */
  path = "";
  /** Set while other readings of the path are tried: a whole path then fits with a trailing slash too. */
  isLoose = false;
  /** The headers that were read. With the same values of these, the same rule wins. */
  headersRead: Set<string> | undefined;
  /** Set once one of our own conditions has been tried. */
  forConditions: RequestFacts | undefined;
  readonly #authority: string;
  #query: URLSearchParams | undefined;

  constructor(host: string, target: string, request: ConditionSubject) {
    this.request = request;
    this.target = target;
    this.host = hostName(host);
    this.#authority = host;
  }

  get port(): number {
    const named = /:(\d+)$/.exec(this.#authority)?.[1];
    return named ? Number(named) : this.request.client?.scheme === "https" ? 443 : 80;
  }

  /** Our own conditions take a preflight for the request that it announces. Rules do not. */
  conditionFacts(): RequestFacts {
    this.forConditions ??= new RequestFacts(this.request, this.target);
    return this.forConditions;
  }

  noteHeader(key: string): void {
    this.headersRead ??= new Set();
    this.headersRead.add(key);
  }

  /** As in Traefik, the lines of a header are never joined, `Host` is no header, and `;` separates parameters too. */
  valuesOf({ kind, key }: RequestField): readonly string[] {
    if (kind === "query") {
      this.#query ??= new URLSearchParams(
        headerText(this.target.slice(pathEnd(this.target))).replaceAll(";", "&"),
      );
      return this.#query.getAll(key);
    }
    if (key === "host") return [];
    this.noteHeader(key);
    if (key === "upgrade" || key === "connection") return headerValues(this.request, key);
    return this.request.headers.all(key).map(headerText);
  }
}
