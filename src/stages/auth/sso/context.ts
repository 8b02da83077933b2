import type { Authentication } from "../../../gateway/snapshot.js";
import type { LoginContext } from "../login/route.js";
import type { Tokens } from "../tokens.js";
import type { HostTest } from "./return-address.js";

/** What the pages of single sign-on work with. */
export interface SsoContext extends LoginContext {
  readonly settings: Authentication;
  readonly tokens: Tokens;
  readonly uiDir: string | undefined;
  /** Gets a host name without a port. */
  readonly isRoutedHost: HostTest;
}
