import type { StageDefinition } from "../gateway/stage.js";
import { allowDeny } from "./allow-deny/index.js";
import { allowHosts } from "./allow-hosts/index.js";
import { auth, identify, tokenSwap } from "./auth/index.js";
import { basicAuth, keepPassword } from "./basic-auth/index.js";
import { cache, purgeSiblings } from "./cache/index.js";
import { compress } from "./compress/index.js";
import { cors, corsHeaders, corsPreflight } from "./cors/index.js";
import { errorPages } from "./error-pages/index.js";
import { forward } from "./forward/index.js";
import { dropCopiedHeaders, forwardAuth } from "./forward-auth/index.js";
import { requestHeaders, responseHeaders } from "./header-rules/index.js";
import { headers } from "./headers/index.js";
import { httpsOnly } from "./https-only/index.js";
import { maxBody } from "./max-body/index.js";
import { measure } from "./measure/index.js";
import { plugins, pluginsBeforeAuth } from "./plugins/index.js";
import { rateLimit } from "./rate-limit/index.js";
import { redirect } from "./redirect/index.js";
import { redirectUrl } from "./redirect-url/index.js";
import { refused } from "./refused/index.js";
import { requireClaims } from "./require/index.js";
import { respond } from "./respond/index.js";
import { rewriteLinks } from "./rewrite-links/index.js";
import { rewritePath } from "./rewrite-path/index.js";
import { split } from "./split/index.js";
import { earlySteps, partSteps, steps } from "./steps/index.js";
import { dropSticky, sticky } from "./sticky/index.js";
import { tracing } from "./tracing/index.js";

/**
 * Every stage, outermost first. The chains, the configuration's schema, its reference page and `explain` are all
 * made from this list.
 */
export const STAGES: readonly StageDefinition[] = [
  measure,
  tracing,
  // Every other stage sees plain bodies and the backend's own entity tags.
  compress,
  responseHeaders,
  errorPages,
  cors,
  refused,
  httpsOnly,
  allowDeny,
  earlySteps,
  corsPreflight,
  maxBody,
  dropCopiedHeaders,
  pluginsBeforeAuth,
  keepPassword,
  // The limit stands between finding a token and refusing who has none, so that refused tokens count too.
  identify,
  rateLimit,
  auth,
  requireClaims,
  // Behind the limit, each guess at a password counts, and a flood never reaches the authentication service.
  basicAuth,
  forwardAuth,
  // The cookie is read before a plugin or a header rule can take it off.
  sticky,
  dropSticky,
  // Steps can only add to the guards above, and the application's own header rules have the last word.
  steps,
  plugins,
  requestHeaders,
  redirect,
  respond,
  // The stages below exist once for each part of a split.
  split,
  partSteps,
  // The guards above apply to hits as well. The cache stores finished answers, and so never a JWT.
  cache,
  purgeSiblings,
  tokenSwap,
  rewriteLinks,
  headers,
  forward,
  // These run only as steps, so their place here means nothing.
  allowHosts,
  corsHeaders,
  redirectUrl,
  rewritePath,
];
