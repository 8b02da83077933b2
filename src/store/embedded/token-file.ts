/**
 * What is kept on disk: a change here needs a new format of the data directory, and a migration.
 *
 * `tokens/data.mdb` is an LMDB of JSON values. A token's ID is the SHA-256 of its name in hex, since LMDB bounds
 * its keys. `token/<ID>` holds a `StoredToken`. If that expires, `expiry/<expiresAt in 16 digits>/<ID>` holds the ID.
 */
import { hash } from "node:crypto";
import type { Database, LmdbFile } from "../../util/lmdb.js";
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

/** The tokens in LMDB. Other processes may use the file too, so nothing that is read from it is cached. */
export class TokenFile {
  readonly #file: LmdbFile;
  readonly #database: Database;
  /** By ID, the latest write of each token that is still on its way to disk. */
  readonly #pending = new Map<string, { readonly deletes: boolean; readonly done: Promise<void> }>();

  constructor(file: LmdbFile) {
    this.#file = file;
    this.#database = file.database;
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
    return this.#write(id, { deletes: false }, () => {
      this.#remove(id);
      this.#database.putSync(tokenKey(id), { token, jwt, applications, expiresAt } satisfies StoredToken);
      if (expiresAt !== undefined) this.#database.putSync(expiryKey(expiresAt, id), id);
    });
  }

  /** Anyone can cause this call by signing out. So it writes to disk only if the token exists, and only once. */
  async delete(token: string): Promise<void> {
    const id = idOf(token);
    const pending = this.#pending.get(id);
    if (pending?.deletes) return pending.done;
    this.#database.resetReadTxn();
    if (!pending && !this.#database.doesExist(tokenKey(id))) return;
    return this.#write(id, { deletes: true }, () => this.#remove(id));
  }

  /** Removes a page of expired tokens, and tells whether there were any. */
  async sweep(): Promise<boolean> {
    // A reader that was killed would keep freed pages from being used again.
    this.#database.readerCheck();
    if (this.#expired().length === 0) return false;
    // Read again under the write lock: one of them may have been renewed since.
    await this.#file.commit(() => {
      for (const id of this.#expired()) this.#remove(id);
    });
    return true;
  }

  #write(id: string, { deletes }: { deletes: boolean }, change: () => void): Promise<void> {
    const done: Promise<void> = this.#file.commit(change).finally(() => {
      if (this.#pending.get(id)?.done === done) this.#pending.delete(id);
    });
    this.#pending.set(id, { deletes, done });
    return done;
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
