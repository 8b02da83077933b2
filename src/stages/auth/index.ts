import { defineStage, type StageHost } from "../../gateway/stage.js";
import { httpsOnlyByDefault } from "../https-only/index.js";
import { openLimiter } from "../rate-limit/index.js";
import { foreseeAdmission } from "./foresee.js";
import { openLoginLimit } from "./login-limit/index.js";
import { ownRoutes } from "./own-routes.js";
import { accessOf, writerHeaders, writerOf } from "./policy.js";
import { findProvider, isProviderApplication, reachesProvider } from "./provider-application.js";
import type { AuthState } from "./state.js";

declare module "../../gateway/snapshot.js" {
  interface Settings {
    /** The headers in which any application takes the JWT. */
    readonly writerHeaders: readonly string[];
    /** The identity provider's own application. */
    readonly provider: ApplicationEntry | undefined;
  }
}

async function open(host: StageHost): Promise<AuthState> {
  const [{ AuthState }, limiter, loginLimit] = await Promise.all([
    import("./state.js"),
    host.stateOf(openLimiter),
    host.stateOf(openLoginLimit),
  ]);
  return new AuthState(host, limiter, loginLimit);
}

/** Finds out who the client is. It refuses no request for lack of a token. */
export const identify = defineStage({
  name: "identify",
  derive: ({ applications, authentication }) => ({
    writerHeaders: writerHeaders(applications),
    provider: findProvider(applications, authentication),
  }),
  plan: (entry, { authentication }) =>
    authentication && { authentication, access: accessOf(entry, authentication) },
  describe: ({ access }) =>
    access === "open"
      ? "needs no token; takes the gateway's own off the request"
      : "looks up the token, and takes it off the request",
  open,
  create: ({ authentication }, state, context) => state.identifyStage(authentication, context),
});

/** Refuses a request that needs a token and has none, and hands the backend the JWT. */
export const auth = defineStage({
  name: "auth",
  config: () => import("./config.js"),
  plan(entry, { authentication }) {
    if (!authentication) return undefined;
    const access = accessOf(entry, authentication);
    return access === "open"
      ? undefined
      : { authentication, access, writer: writerOf(entry, authentication) };
  },
  describe({ access, writer }, method) {
    const ifRequired = method === "OPTIONS" ? "OPTIONS needs no token" : "needs a token";
    return `${access === "required" ? ifRequired : "a token is optional"}; the JWT goes in ${writer.name}`;
  },
  foresee: ({ access, authentication }, question) => foreseeAdmission(access, authentication, question),
  shields: (entry, { authentication }) => isProviderApplication(entry, authentication),
  guard: {
    isStricter: (rival, own) => rival.access === "required" && own?.access !== "required",
    checksRivals: true,
  },
  open,
  create: ({ authentication }, state, { route }) => state.admitStage(route.entry, authentication),
  routes: (settings) =>
    settings.authentication ? httpsOnlyByDefault(ownRoutes(settings.authentication), settings) : [],
});

/** Keeps the provider's JWTs from reaching clients. */
export const tokenSwap = defineStage({
  name: "token_swap",
  needsBackend: true,
  plan: (entry, settings) =>
    reachesProvider(entry, settings)
      ? { isProvider: isProviderApplication(entry, settings.authentication) }
      : undefined,
  describe: ({ isProvider }) =>
    isProvider
      ? "swaps the JWTs in the provider's answers for tokens"
      : "withholds answers that hold a JWT of the provider",
  open,
  create: (_options, state, context) => state.providerStage(context),
});
