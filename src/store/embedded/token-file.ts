/**
 * What is kept on disk: a change here needs a new format of the data directory, and a migration.
 *
 * `tokens/data.mdb` is an LMDB of JSON values. A token's ID is the SHA-256 of its name in hex, since LMDB bounds
 * its keys. `token/<ID>` holds a `StoredToken`. If that expires, `expiry/<expiresAt in 16 digits>/<ID>` holds the ID.
 */
import { hash } from "node:crypto";
import { commit, type Database, openDatabase } from "../../util/lmdb.js";
import { storableTime } from "../expiry.js";
import type { TokenRecord } from "../port.js";

interface StoredToken {
  readonly token: string;
  readonly jwt: string;
  readonly applications: readonly string[];
  /** In milliseconds since 1970. */
  readonly expiresAt?: number;
}

/** How many tokens are listed or swept without yielding. */
const PAGE = 500;

const idOf = (token: string): string => hash("sha256", token);
const tokenKey = (id: string): string => `token/${id}`;
const expiryKey = (time: number, id: string): string => `expiry/${String(time).padStart(16, "0")}/${id}`;

function unlessExpired({ token, jwt, applications, expiresAt }: StoredToken): TokenRecord | undefined {
  return expiresAt === undefined || expiresAt > Date.now() ? { token, jwt, applications } : undefined;
}

/** Other processes may use the file too, so nothing of it is remembered here. */
export class TokenFile {
  readonly #database: Database;
  #lastWrite: Promise<unknown> | undefined;

  constructor(folder: string, file: string) {
    this.#database = openDatabase(folder, file);
  }

  get(token: string): TokenRecord | undefined {
    this.#database.resetReadTxn();
    const stored = this.#read(idOf(token));
    return stored && unlessExpired(stored);
  }

  list(after = ""): { tokens: TokenRecord[]; cursor?: string } {
    this.#database.resetReadTxn();
    const range = { start: tokenKey(after), end: tokenKey("~"), exclusiveStart: true, limit: PAGE };
    const page = [...this.#database.getRange(range)];
    const tokens = page.flatMap(({ value }) => unlessExpired(value as StoredToken) ?? []);
    const cursor = page[PAGE - 1]?.key.slice(tokenKey("").length);
    return cursor ? { tokens, cursor } : { tokens };
  }

  put({ token, jwt, applications }: TokenRecord, expiry: number | undefined): Promise<void> {
    const id = idOf(token);
    const expiresAt = expiry === undefined ? undefined : storableTime(expiry);
    return this.#commit(() => {
      this.#remove(id);
      this.#database.putSync(tokenKey(id), { token, jwt, applications, expiresAt } satisfies StoredToken);
      if (expiresAt !== undefined) this.#database.putSync(expiryKey(expiresAt, id), id);
    });
  }

  delete(token: string): Promise<void> {
    return this.#commit(() => this.#remove(idOf(token)));
  }

  /** Removes a page of expired tokens, and tells whether there were any. */
  async sweep(): Promise<boolean> {
    // A reader that was killed would keep freed pages from being used again.
    this.#database.readerCheck();
    if (this.#expired().length === 0) return false;
    // Read again under the write lock: one of them may have been renewed since.
    await this.#commit(() => {
      for (const id of this.#expired()) this.#remove(id);
    });
    return true;
  }

  async close(): Promise<void> {
    // lmdb would fail the writes that still wait for their turn.
    await this.#lastWrite;
    await this.#database.close();
  }

  #commit(change: () => void): Promise<void> {
    const write = commit(this.#database, change);
    this.#lastWrite = write.catch(() => {});
    return write;
  }

  #expired(): string[] {
    const range = { start: expiryKey(0, ""), end: expiryKey(Date.now(), "~"), limit: PAGE };
    return Array.from(this.#database.getRange(range), ({ value }) => value as string);
  }

  #read(id: string): StoredToken | undefined {
    return this.#database.get(tokenKey(id)) as StoredToken | undefined;
  }

  #remove(id: string): void {
    const expiresAt = this.#read(id)?.expiresAt;
    if (expiresAt !== undefined) this.#database.removeSync(expiryKey(expiresAt, id));
    this.#database.removeSync(tokenKey(id));
  }
}
