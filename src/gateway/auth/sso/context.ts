import type { Log } from "../../../util/log.js";
import type { Stage, Visit } from "../../exchange.js";
import type { Authentication } from "../../snapshot.js";
import type { Provider } from "../login/provider.js";
import type { Tokens } from "../tokens.js";
import type { HostTest } from "./return-address.js";

/** What the pages of single sign-on work with. */
export interface SsoContext {
  readonly settings: Authentication;
  readonly provider: Provider;
  readonly tokens: Tokens;
  /** Wraps each attempt to sign in. */
  readonly limit: Stage<Visit>;
  readonly uiDir: string | undefined;
  /** Gets a host name without a port. */
  readonly isRoutedHost: HostTest;
  readonly log: Log;
}
