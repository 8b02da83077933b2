import { hash } from "node:crypto";
import { refusal, refusedAs } from "../../gateway/answers.js";
import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { varyBy } from "../../gateway/headers/vary.js";
import type { Audit } from "../../gateway/logs/events.js";
import { utf8Bytes } from "../../gateway/placeholders/values.js";
import { servedFile } from "../../gateway/served-files.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import type { ChainContext, Compiled, StateHooks } from "../../gateway/stage.js";
import { type Field, Fields, headerKey } from "../../http/fields.js";
import type { Log } from "../../util/log.js";
import { throttled } from "../../util/throttle.js";
import { anonymousStage, isRealPreflight } from "../auth/anonymous.js";
import type { LoginLimit } from "../auth/login-limit/limit.js";
import { dropHeaders } from "../forward-auth/copied-headers.js";
import { giveToBackend } from "../forward-auth/give.js";
import { addressKey } from "../rate-limit/client.js";
import { reservedKeys } from "../steps/reserved.js";
import { type BasicCredentials, basicCredentialsOf, challengeFor } from "./credentials.js";
import { HashQueueFull } from "./hash-queue.js";
import type { BasicAuthOptions } from "./index.js";
import { OpenStreams } from "./open-streams.js";
import { Passwords, type PasswordVerdict } from "./passwords.js";
import { type BasicUser, UserList } from "./users.js";

const VARY = ["Authorization"];

/** What one worker keeps for `auth.basic`. */
export class BasicAuth implements StateHooks {
  readonly #passwords = new Passwords();
  readonly #limit: LoginLimit;
  readonly #audit: Audit;
  readonly #warn: (message: string) => void;
  /** By their text, while the chains of one snapshot are made. Applications that inherit a list share it. */
  readonly #lists = new Map<string, UserList>();
  /** An unchanged application keeps its chain, so `stage` does not hear of it again. Each guard has a name. */
  readonly #listsOf = new WeakMap<ApplicationEntry, Map<string, UserList>>();
  readonly #streams = new OpenStreams();

  constructor(limit: LoginLimit, audit: Audit, log: Log) {
    this.#limit = limit;
    this.#audit = audit;
    this.#warn = throttled((message) => log.warn(message));
  }

  stage(options: BasicAuthOptions, { route: { entry }, settings, step }: ChainContext): Stage {
    const { users = "", file, realm, keepsHeader, userHeader, guardsPreflights } = options;
    const text = `${users}\n${(file && servedFile(settings.files, file)) ?? ""}`;
    const list = this.#lists.get(text) ?? new UserList(text);
    this.#lists.set(text, list);
    const guard = step ? `${entry.name}\n${step.title}` : entry.name;
    this.#listsOf.set(entry, (this.#listsOf.get(entry) ?? new Map<string, UserList>()).set(guard, list));
    // Whoever writes a step may list any name. Its sign-ins must neither lock nor unlock that account elsewhere.
    const scope = step ? `${hash("sha256", text)}:` : "";
    const reserved = step ? reservedKeys(entry, settings) : [];
    const removesHeader = !keepsHeader && !reserved.includes("authorization");
    const userKey = headerKey(userHeader?.toLowerCase() ?? "");
    const challenge = Fields.line("WWW-Authenticate", challengeFor(realm, options.omitsCharset));

    return (next) => {
      const preflight = anonymousStage(entry)(next);
      return async (exchange, reply) => {
        const { request, id } = exchange;
        const credentials = basicCredentialsOf(request.headers) ?? (step && exchange.basicCredentials);
        if (removesHeader) request.headers.delete("authorization");
        if (!guardsPreflights && isRealPreflight(request)) return preflight(exchange, reply);

        const outcome = credentials && (await this.#signIn(exchange, credentials, list, scope));
        if (exchange.cancellation.cancelled) return;
        if (!credentials || !outcome) return reply(unauthorized(id, challenge));
        if ("status" in outcome) return reply(outcome);
        // Claims and the audit go by the identity, so only the application's own guards may give one.
        if (step) exchange.stepUser = credentials.name;
        else exchange.identity = outcome.identity;
        if (userHeader && !reserved.includes(userKey)) {
          dropHeaders(request, [userKey]);
          giveToBackend(exchange, [Fields.line(userHeader, utf8Bytes(credentials.name))]);
        }
        exchange.cacheVariant = `${exchange.cacheVariant ?? ""}\nbasic:${outcome.identity.token}`;
        next(exchange, (answer) => {
          answer.writerKey ??= "authorization";
          if (!answer.own) varyBy(answer.headers, ...VARY);
          this.#streams.add(answer, guard, outcome.identity);
          reply(answer);
        });
      };
    };
  }

  configure({ table }: Compiled): void {
    this.#lists.clear();
    const inForce = new Map<string, UserList>();
    for (const { entry } of table.routes) {
      for (const [guard, list] of this.#listsOf.get(entry) ?? []) inForce.set(guard, list);
    }
    this.#streams.configure(inForce);
  }

  close(): Promise<void> {
    return this.#passwords.close();
  }

  /** The user, or the answer if the password could not be checked. Undefined if the name or the password is wrong. */
  async #signIn(
    exchange: Exchange,
    credentials: BasicCredentials,
    list: UserList,
    scope: string,
  ): Promise<BasicUser | Answer | undefined> {
    const { name } = credentials;
    const user = list.find(name);
    // A name that is not in the list may be a password in the wrong field.
    const shown = user ? name : "REDACTED";
    const line = { via: "basic", user: shown, application: exchange.route.entry.name } as const;
    if (this.#passwords.isRemembered(credentials, user?.hash ?? "")) {
      const refused = await this.#limit.recheck(exchange, scope + name);
      if (refused?.status === 429)
        this.#audit(exchange, { ...line, event: "sign_in_failed", reason: "login_limit" });
      return refused ?? user;
    }
    const client = addressKey(exchange.client.address);
    const decoy = list.decoyFor(name);
    const check = (): Promise<PasswordVerdict> =>
      user
        ? this.#passwords.verify(credentials, user.hash, client)
        : this.#passwords.refuse(credentials, decoy, client);
    try {
      const checked = await this.#limit.attempt(
        exchange,
        scope + name,
        check,
        (verdict) => verdict === "wrong",
      );
      if (checked.refusal?.status === 429)
        this.#audit(exchange, { ...line, event: "sign_in_failed", reason: "login_limit" });
      if (checked.refusal) return checked.refusal;
      if (checked.result === "first") this.#audit(exchange, { ...line, event: "sign_in" });
      if (checked.result !== "wrong") return user;
      this.#audit(exchange, { ...line, event: "sign_in_failed", reason: "invalid_credentials" });
      return undefined;
    } catch (error) {
      if (!(error instanceof HashQueueFull)) throw error;
      this.#warn(`too many passwords are waiting to be checked, so one from ${client} got 503`);
      return busy(exchange.id);
    }
  }
}

function unauthorized(requestId: string, challenge: Field): Answer {
  const answer = refusal(requestId, 401, "not authenticated", "the name or the password is missing or wrong");
  answer.headers.put(challenge);
  return refusedAs("not_authenticated", answer);
}

function busy(requestId: string): Answer {
  const answer = refusal(requestId, 503, "service unavailable", "too many passwords are being checked");
  answer.headers.append("Retry-After", "1");
  return refusedAs("rate_limited", answer);
}
