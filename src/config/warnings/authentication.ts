import type { Config } from "../schema.js";
import { looksLikePattern } from "./routing.js";
import type { Rule } from "./rule.js";

/** The size of SHA-256, which RFC 7518 (3.2) makes the least for a key of HS256. */
const MIN_SECRET_BYTES = 32;

interface Subject extends NonNullable<Config["authentication"]> {
  /** The names of all applications, or undefined if the KV store may add more. */
  readonly applications: readonly string[] | undefined;
}

export const AUTHENTICATION_RULES: readonly Rule<Subject>[] = [
  {
    keys: ["verification_secret"],
    when: (_, { value }) => String(value).includes("-----BEGIN "),
    message:
      'holds PEM text, which is used as an HMAC secret, so whoever has that text can sign; a public key belongs in "verification_key"',
  },
  {
    keys: ["verification_secret"],
    when: (_, { value }) => Buffer.byteLength(String(value)) < MIN_SECRET_BYTES,
    message: `is shorter than ${MIN_SECRET_BYTES} bytes, so it can be guessed from one JWT (RFC 7518, 3.2); use a longer one, as from "openssl rand -base64 32"`,
  },
  {
    keys: ["verification_key_url"],
    when: ({ verification_key }) => verification_key,
    message: 'has no effect beside "verification_key", which wins; keep one of them',
  },
  {
    keys: ["key_cache_ttl"],
    when: ({ verification_key_url }) => !verification_key_url,
    message: 'has no effect without "verification_key_url", since no key is fetched; remove it',
  },
  {
    keys: [
      "enable_cors",
      "provider.authentication_uri",
      "provider.parameters",
      "provider.hook_pre_authentication",
    ],
    when: ({ provider }) => !provider.allow_authentication,
    message:
      'has no effect, since nobody can sign in until "provider.allow_authentication" is true; set that',
  },
  {
    keys: ["provider.parameters.username", "provider.parameters.password"],
    when: () => true,
    message: "has no effect, since the one that the client sends replaces it; remove it",
  },
  {
    keys: ["provider.service"],
    when: ({ applications }, { value }) => applications && !applications.includes(String(value)),
    message: 'names no application; give the name of one under "applications", or the provider\'s "url"',
  },
  {
    keys: [
      "graphical.login_route",
      "storage.cookie_domain",
      "storage.cookie_secure",
      "storage.cookie_httponly",
    ],
    when: ({ mode }) => mode !== "graphical",
    message:
      'has no effect, since there is no login page and no cookie is set unless "authentication.mode" is "graphical"; set that, or remove this key',
  },
  {
    keys: ["provider.url"],
    when: ({ provider }, { value }) =>
      provider.allow_authentication && /[^/]\/authenticate\/*$/.test(String(value)),
    message:
      'gets "/authenticate" appended, so sign-ins go to "/authenticate/authenticate"; remove that segment',
  },
  {
    keys: ["storage.cookie_domain"],
    when: ({ mode, storage }) => mode === "graphical" && /^__Host-/i.test(storage.name),
    message:
      'makes browsers drop a cookie whose name starts with "__Host-", so nobody stays signed in; remove it, or start "name" with "__Secure-"',
  },
  {
    keys: ["graphical.login_route", "provider.authentication_uri"],
    when: (_, { value }) => looksLikePattern(String(value)),
    message: 'is taken literally; write one exact path, such as "/login"',
  },
];
