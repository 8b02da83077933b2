import zlib from "node:zlib";
import { type Body, collect, discard, isStream, withTrailers } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import type { Fields } from "../../http/fields.js";
import { codingOf, type ZlibStream } from "../rewrite-links/codings.js";
import type { HeaderEdits } from "./headers.js";

/** Both as it was sent and decoded. */
const MAX_BODY_BYTES = 16 * 1024 * 1024;
const MAX_CODINGS = 3;

/** The headers that hold for one sequence of bytes only. */
const ABOUT_BYTES = ["content-encoding", "content-md5", "digest", "content-digest", "repr-digest"];

/** Why `body()` gave no bytes. `status` is what a client gets whose request had that body. */
export class UnreadableBody extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const tooLarge = () => new UnreadableBody(413, `the body is larger than ${MAX_BODY_BYTES >> 20} MiB`);
const noRoom = () => new UnreadableBody(503, "the gateway holds too many bodies at the moment");
const brokenOff = () => new UnreadableBody(400, "the body broke off");

function decoderFor(coding: string, bytes: Buffer): ZlibStream {
  const zstd: (() => ZlibStream) | undefined = Reflect.get(zlib, "createZstdDecompress");
  const decoder = coding === "zstd" ? zstd?.() : codingOf(coding, bytes)?.createDecoder();
  if (!decoder) throw new UnreadableBody(415, "the body has a content coding that the gateway cannot decode");
  return decoder;
}

/** A copy, since the plugin may go on to change its bytes. */
export function bytesOf(body: unknown): Buffer {
  if (typeof body === "string" || body instanceof Uint8Array) return Buffer.from(body);
  throw new TypeError("a body must be a string or a Uint8Array");
}

/** The gateway's side of the body that a plugin is given. What it holds counts in the worker's budget until `release`. */
export class BodyEdits {
  /** Present while the body is being read. It never rejects. */
  reading: Promise<void> | undefined;
  readonly #message: { body: Body };
  readonly #headers: HeaderEdits;
  /** As the message came, whatever the plugin then does to the header. */
  readonly #codings: readonly string[];
  #result: Promise<Buffer> | undefined;
  #replacement: Buffer | undefined;
  #trailers: Fields | undefined;
  #held = 0;
  #isReleased = false;
  #stopReading: (() => void) | undefined;

  constructor(message: { body: Body }, headers: HeaderEdits) {
    this.#message = message;
    this.#headers = headers;
    this.#codings = headers.fields.tokens("content-encoding");
  }

  get wasAskedFor(): boolean {
    return this.#result !== undefined;
  }

  get isReplaced(): boolean {
    return this.#replacement !== undefined;
  }

  read(): Promise<Buffer> {
    if (this.#replacement) return Promise.resolve(Buffer.from(this.#replacement));
    if (this.#result) return this.#result;
    const done = (): void => {
      this.reading = undefined;
    };
    this.#result = this.#read();
    // This also keeps a rejection that the plugin does not await from ending the worker.
    this.reading = this.#result.then(done, done);
    return this.#result;
  }

  replace(body: unknown): void {
    const bytes = bytesOf(body);
    if (this.#headers.isOpen) this.#replacement = bytes;
  }

  /** Puts the replacement in the message, once nothing is being read. */
  commit(): void {
    if (!this.#replacement) return;
    discard(this.#message.body);
    for (const key of ABOUT_BYTES) this.#trailers?.delete(key);
    this.#message.body = withTrailers(this.#replacement, this.#trailers);
    this.dropUnlessSet([...ABOUT_BYTES, "content-length"]);
    this.#held += this.#replacement.length;
    heldBytes.reserve(this.#replacement.length);
  }

  /** Removes these headers, but for those that the plugin has set itself. */
  dropUnlessSet(keys: readonly string[]): void {
    const { fields, touched } = this.#headers;
    fields.deleteWhere(({ key }) => keys.includes(key) && !touched?.has(key));
  }

  release(): void {
    this.#isReleased = true;
    this.#stopReading?.();
    heldBytes.release(this.#held);
    this.#held = 0;
  }

  async #read(): Promise<Buffer> {
    const codings = this.#codings.filter((name) => name !== "identity");
    let bytes = await this.#collect();
    if (bytes.length === 0 || codings.length === 0) {
      if (!this.#hold(bytes.length)) throw noRoom();
      // The original may be the cache's, and goes on as it is unless it is replaced.
      return Buffer.from(bytes);
    }
    if (codings.length > MAX_CODINGS) throw new UnreadableBody(415, "the body has too many content codings");
    for (const coding of codings.reverse()) bytes = await this.#decode(coding, bytes);
    return bytes;
  }

  /** If it fails, the message still has all its bytes, so that a plugin may let it pass. */
  #collect(): Promise<Buffer> {
    const { body } = this.#message;
    if (isStream(body) && (body.used || !this.#headers.isOpen || this.#isReleased)) {
      throw new Error("the body has streamed on; ask for it before the hook of its message ends");
    }
    if ((body.length ?? 0) > MAX_BODY_BYTES) throw tooLarge();
    return new Promise((resolve, reject) => {
      let size = 0;
      let fault: UnreadableBody | undefined;
      const mayHold = (bytes: number): boolean => {
        size += bytes;
        fault = size > MAX_BODY_BYTES ? tooLarge() : this.#hold(bytes) ? undefined : noRoom();
        return !fault;
      };
      this.#stopReading = () => {
        discard(body);
        reject(brokenOff());
      };
      const done = (whole: Body, trailers?: Fields): void => {
        this.#stopReading = undefined;
        this.#trailers = trailers;
        this.#message.body = isStream(whole) ? whole : withTrailers(whole, trailers);
        if (isStream(whole)) reject(fault ?? brokenOff());
        else resolve(whole);
      };
      collect(body, MAX_BODY_BYTES, done, mayHold);
    });
  }

  async #decode(coding: string, bytes: Buffer): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of decoderFor(coding, bytes).end(bytes)) {
        size += chunk.length;
        if (size > MAX_BODY_BYTES) throw tooLarge();
        if (!this.#hold(chunk.length)) throw noRoom();
        chunks.push(chunk);
      }
    } catch (error) {
      throw error instanceof UnreadableBody
        ? error
        : new UnreadableBody(400, `the body is not valid ${coding}`);
    }
    return Buffer.concat(chunks);
  }

  #hold(bytes: number): boolean {
    if (bytes === 0) return true;
    if (this.#isReleased || !heldBytes.tryReserve(bytes)) return false;
    this.#held += bytes;
    return true;
  }
}
