import { Fields } from "../../../http/fields.js";
import { StoreError } from "../../../store/port.js";
import { type Log, messageOf } from "../../../util/log.js";
import { failure, refusal } from "../../answers.js";
import type { Answer, Failure, Visit } from "../../exchange.js";
import type { Authentication } from "../../snapshot.js";
import { holdsJwt } from "../swap/jwt-shape.js";
import { InvalidJwt, KeysUnavailable, type Tokens } from "../tokens.js";
import { authenticationPath, callProvider, type ProviderAnswer, type ProviderApplication } from "./call.js";
import { SignInError } from "./error.js";
import { Hook } from "./hook/hook.js";
import type { Verdict } from "./hook/verdict.js";
import { type JsonObject, parseJson } from "./json.js";

export type SignIn =
  | { readonly kind: "token"; readonly token: string; readonly expires?: string }
  | { readonly kind: "second-factor"; readonly answer: Answer }
  | { readonly kind: "refused" }
  | { readonly kind: "failed"; readonly answer: Answer };

/** All that a client is told. */
const REASONS: Record<Failure, string> = {
  upstream_unavailable: "the identity provider is not available",
  upstream_timeout: "the identity provider did not answer in time",
  upstream_bad_response: "the identity provider's answer could not be used",
  store_unavailable: "the token could not be stored",
  keys_unavailable: "the keys that verify tokens are not available",
  internal_error: "the sign-in could not be handled",
};

/** Signs users in at the identity provider. It outlives snapshots. */
export class Provider {
  readonly #tokens: Tokens;
  readonly #log: Log;
  readonly #hook: Hook;
  #parameters: JsonObject = {};
  #destination: URL | ProviderApplication | undefined;

  constructor(tokens: Tokens, log: Log) {
    this.#tokens = tokens;
    this.#log = log;
    this.#hook = new Hook(log);
  }

  configure(settings: Authentication | undefined, application: ProviderApplication | undefined): void {
    const provider = settings?.provider;
    const url = provider?.url === undefined ? undefined : new URL(provider.url);
    if (url) url.pathname = authenticationPath(url.pathname);
    this.#destination = url ?? application;
    this.#parameters = provider?.parameters ?? {};
    this.#hook.load(provider?.hook_pre_authentication);
  }

  /** `body` is all that the client sent. Never rejects. */
  async signIn(visit: Visit, body: JsonObject): Promise<SignIn> {
    // A hook may take its credentials from other members.
    const missing = this.#hook.configured ? "" : undefined;
    const { username = missing, password = missing } = body;
    if (typeof username !== "string" || typeof password !== "string") {
      const reason = '"username" and "password" must be strings';
      return { kind: "failed", answer: refusal(visit.id, 400, "bad request", reason) };
    }
    try {
      const verdict = await this.#hook.run({ username, password, body }, visit.cancellation);
      if (!verdict) return { kind: "refused" };
      const destination = verdict.url ?? this.#destination;
      if (!destination)
        throw new SignInError("upstream_unavailable", "provider.service names no application");
      const json = JSON.stringify(verdict.body ?? { ...this.#parameters, username, password });
      return await this.#conclude(await callProvider(visit, destination, Buffer.from(json)), verdict);
    } catch (error) {
      const kind = failureOf(error);
      const cause = error instanceof InvalidJwt ? "the provider's JWT is not valid: " : "";
      if (!visit.cancellation.cancelled)
        this.#log.warn(`sign-in ${visit.id} failed: ${cause}${messageOf(error)}`);
      return { kind: "failed", answer: failure(visit.id, kind, REASONS[kind]) };
    }
  }

  close(): void {
    this.#hook.close();
  }

  async #conclude({ status, body }: ProviderAnswer, { applications }: Verdict): Promise<SignIn> {
    if (status === 401 || status === 403) return { kind: "refused" };
    if (status < 200 || status > 299)
      throw new SignInError("upstream_bad_response", `the provider answered ${status}`);
    if (status === 202 && parseJson(body) !== undefined)
      return { kind: "second-factor", answer: secondFactor(body) };
    return { kind: "token", ...(await this.#tokens.issue(body.toString().trim(), { applications })) };
  }
}

/** A JWT here is not swapped: its token would let the user in without the second factor. */
function secondFactor(body: Buffer): Answer {
  if (holdsJwt(body.toString()))
    throw new SignInError("upstream_bad_response", "the provider's 202 holds a JWT");
  const headers = Fields.from({ "Content-Type": "application/json", "Cache-Control": "no-store" });
  return { status: 202, headers, body, own: true };
}

function failureOf(error: unknown): Failure {
  if (error instanceof SignInError) return error.kind;
  if (error instanceof InvalidJwt) return "upstream_bad_response";
  if (error instanceof KeysUnavailable) return "keys_unavailable";
  return error instanceof StoreError ? "store_unavailable" : "internal_error";
}
