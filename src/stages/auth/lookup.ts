import type { Exchange, Identity } from "../../gateway/exchange.js";
import type { GuessLimit } from "../rate-limit/guesses.js";
import { isGenerated } from "./token-format.js";
import { opens, type Tokens } from "./tokens.js";

const MAX_ADDRESSES = 16;

/** The addresses that have lately shown that they know a named token, and so are not guessing when they send it. */
const knownAddresses = new WeakMap<Identity, Set<string>>();

/**
 * Looks tokens up for one application. A token with a name of its own can be guessed, so where the application has
 * a quota, it is looked up only while its address has some left.
 */
export class TokenLookup {
  readonly #tokens: Tokens;
  readonly #application: string | undefined;
  readonly #guessLimit: GuessLimit | undefined;

  /** Without `application`, a token counts whichever applications it is limited to. */
  constructor(tokens: Tokens, application: string | undefined, guessLimit: GuessLimit | undefined) {
    this.#tokens = tokens;
    this.#application = application;
    this.#guessLimit = guessLimit;
  }

  /** The hot path, which needs no store. Undefined is no verdict: ask `find`. */
  recall({ client, rivals }: Exchange, token: string): Identity | undefined {
    const identity = this.#tokens.recall(token, this.#application);
    if (!identity || rivals?.some((name) => !opens(identity, name))) return undefined;
    if (!this.#guessLimit || isGenerated(token)) return identity;
    // A token that its owner uses is always in memory, where guesses would otherwise be checked for free.
    return knownAddresses.get(identity)?.has(client.address) ? identity : undefined;
  }

  /** The identity of the first candidate that opens the application and its rivals. Throws as `Tokens` does. */
  async find(exchange: Exchange, candidates: readonly string[]): Promise<Identity | undefined> {
    const needed = (exchange.rivals ?? []).concat(this.#application ?? []);
    const identify = (tokens: readonly string[]): Promise<Identity | undefined> =>
      this.#tokens.identifyAny(tokens, needed);
    if (!this.#guessLimit || candidates.every(isGenerated)) return identify(candidates);
    const allowed = await this.#guessLimit(exchange, async () => ({ identity: await identify(candidates) }));
    if (!allowed) return identify(candidates.filter(isGenerated));
    if (allowed.identity) remember(allowed.identity, exchange.client.address);
    return allowed.identity;
  }

  /** Those of `values` that are tokens, for any application. While that cannot be told, all are taken to be. */
  async existing(values: readonly string[]): Promise<string[]> {
    const exists = await Promise.all(
      values.map((value) => this.#tokens.identify(value).then(Boolean, () => true)),
    );
    return values.filter((_value, index) => exists[index]);
  }
}

function remember(identity: Identity, address: string): void {
  const addresses = knownAddresses.get(identity) ?? new Set();
  // Forgetting is harmless: it costs a look at the address's quota.
  if (addresses.size >= MAX_ADDRESSES) addresses.clear();
  knownAddresses.set(identity, addresses.add(address));
}
