import type { MiddlewareBuilder } from "./builder.js";

/** The most that `backend.retries` takes. */
const MAX_RETRIES = 100;

const IGNORED = ["initialinterval", "timeout", "maxrequestbodybytes", "status", "retrynonidempotentmethod"];

/** It becomes `backend.retries`, and so has no step. */
export const retry: MiddlewareBuilder = (options, { route }) => {
  const attempts = options.integer("attempts", 1) ?? options.refuse("attempts", "is missing; add it");
  for (const name of IGNORED.filter((each) => options.has(each)))
    options.warn(
      name,
      "is ignored; a request is repeated at once, and only if no answer came and that is safe",
    );
  route.backend.retries = options.flag("disableretryonnetworkerror")
    ? 0
    : Math.min(attempts - 1, MAX_RETRIES);
  return [];
};
