import { promisify } from "node:util";
import zlib from "node:zlib";
import { type Fields, trimBlanks } from "../../http/fields.js";

/** Up to this many plain bytes, the work takes less time than handing it to the thread pool. */
const INLINE_BYTES = 32 * 1024;

interface Step {
  now(bytes: Buffer, options: zlib.ZlibOptions & zlib.BrotliOptions): Buffer;
  later(bytes: Buffer, options: zlib.ZlibOptions & zlib.BrotliOptions): Promise<Buffer>;
}

/** A content coding (RFC 9110, 8.4.1). */
export class Coding {
  private readonly unpack: Step;
  private readonly pack: Step;

  constructor(unpack: Step, pack: Step) {
    this.unpack = unpack;
    this.pack = pack;
  }

  /** Rejects damaged input, and stops as soon as the result passes `limit`. */
  async decode(bytes: Buffer, limit: number): Promise<Buffer> {
    if (bytes.length <= INLINE_BYTES / 4) {
      try {
        return this.unpack.now(bytes, { maxOutputLength: Math.min(limit, INLINE_BYTES) });
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
      }
    }
    return this.unpack.later(bytes, { maxOutputLength: limit, chunkSize: 64 * 1024 });
  }

  async encode(bytes: Buffer): Promise<Buffer> {
    // Brotli's default of 11 is meant for files that are packed once, and takes seconds for a few megabytes.
    const options = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } };
    return bytes.length <= INLINE_BYTES ? this.pack.now(bytes, options) : this.pack.later(bytes, options);
  }
}

const GZIP = new Coding(
  { now: zlib.gunzipSync, later: promisify(zlib.gunzip) },
  { now: zlib.gzipSync, later: promisify(zlib.gzip) },
);
const DEFLATE = new Coding(
  { now: zlib.inflateSync, later: promisify(zlib.inflate) },
  { now: zlib.deflateSync, later: promisify(zlib.deflate) },
);
const BARE_DEFLATE = new Coding(
  { now: zlib.inflateRawSync, later: promisify(zlib.inflateRaw) },
  { now: zlib.deflateRawSync, later: promisify(zlib.deflateRaw) },
);
const BROTLI = new Coding(
  { now: zlib.brotliDecompressSync, later: promisify(zlib.brotliDecompress) },
  { now: zlib.brotliCompressSync, later: promisify(zlib.brotliCompress) },
);

const CODINGS = new Map([
  ["gzip", GZIP],
  ["x-gzip", GZIP],
  ["deflate", DEFLATE],
  ["br", BROTLI],
]);

/** Takes a name in lower case. */
export const isReadable = (name: string): boolean => name === "identity" || CODINGS.has(name);

/** Undefined for `identity`. Some servers send `deflate` without the header that RFC 1950 gives it. */
export function codingOf(name: string, bytes: Buffer): Coding | undefined {
  if (name !== "deflate" || bytes.length < 2) return CODINGS.get(name);
  const header = bytes.readUInt16BE(0);
  return (header & 0x0f00) === 0x0800 && header % 31 === 0 ? DEFLATE : BARE_DEFLATE;
}

const offeredName = (offer: string): string => trimBlanks(offer.split(";", 1)[0] ?? "").toLowerCase();

function narrow(accepted: string): string {
  const offers = accepted.split(",").map((offer) => trimBlanks(offer));
  const names = offers.map(offeredName);
  if (names.every((name) => name === "" || isReadable(name))) return accepted;
  const kept = offers.filter((offer) => isReadable(offeredName(offer)));
  const wildcard = offers[names.indexOf("*")];
  for (const name of wildcard ? ["gzip", "deflate", "br", "identity"] : []) {
    if (!names.includes(name)) kept.push(name + wildcard?.slice(1));
  }
  return kept.join(", ") || "identity";
}

/** Browsers all send the same few values, so remembering one saves nearly every parse. */
let last = { accepted: "", narrowed: "" };

/** Keeps the backend from choosing a coding that would hide its links from us. */
export function narrowAcceptEncoding(headers: Fields): void {
  const accepted = headers.get("accept-encoding");
  if (accepted === undefined) return;
  if (accepted !== last.accepted) last = { accepted, narrowed: narrow(accepted) };
  if (last.narrowed !== accepted) headers.set("Accept-Encoding", last.narrowed);
}
