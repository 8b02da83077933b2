import { failure } from "../../gateway/answers.js";
import type { Answer, Exchange, Handler, Reply, Stage } from "../../gateway/exchange.js";
import { varyBy } from "../../gateway/headers/vary.js";
import { type Body, type BodyStream, discard, isStream, NO_BODY } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import { unsentLength } from "../../http/semantics.js";
import { INLINE_BYTES } from "../rewrite-links/codings.js";
import { contentCoding } from "../rewrite-links/document.js";
import { HeldBody, type HoldOutcome } from "../rewrite-links/held-body.js";
import { resumesAnyCopy } from "../rewrite-links/validators.js";
import type { Compressor } from "./compressors.js";
import type { CompressOptions } from "./index.js";
import { mediaTypeTest } from "./media-types.js";
import {
  type AcceptedCodings,
  acceptedCodings,
  type Negotiator,
  NO_CODINGS,
  negotiatorFor,
} from "./negotiation.js";
import { CompressingStream } from "./stream.js";
import { alignNotModified, markCompressed, restorePlainTags } from "./validators.js";
import { compressWhole } from "./whole.js";

/** How long the start of a streamed body is waited for, to learn whether it is a small one. */
const HOLD_MS = 20;

/** What all exchanges through one handler share. */
interface CompressContext {
  readonly next: Handler;
  readonly minBytes: number;
  readonly negotiate: Negotiator;
  /** Whether an answer with these headers is one that we compress, if it is large enough and the client agrees. */
  readonly isCompressible: (headers: Fields) => boolean;
}

const forbidsChange = (headers: Fields): boolean => headers.tokens("cache-control").includes("no-transform");
const mayBeCoded = (headers: Fields): boolean =>
  contentCoding(headers) === "identity" && !forbidsChange(headers);

function varyByCoding(answer: Answer): void {
  answer.variesByCoding = true;
  varyBy(answer.headers, "Accept-Encoding");
}

/** Gives the stage for some options. Applications with the default types share it, and so may share a handler. */
export function compressStages(): (options: CompressOptions) => Stage {
  let last: { minBytes: number; stage: Stage } | undefined;
  return (options) => {
    if (options.types ?? options.excluded ?? options.codings) return compressStage(options);
    if (last?.minBytes !== options.minBytes)
      last = { minBytes: options.minBytes, stage: compressStage(options) };
    return last.stage;
  };
}

function compressStage({ types, minBytes, excluded, codings }: CompressOptions): Stage {
  const isIncluded = mediaTypeTest(types);
  const isExcluded = excluded && mediaTypeTest(excluded);
  const isListed = isExcluded ? (type: string) => isIncluded(type) && !isExcluded(type) : isIncluded;
  const negotiate = codings ? negotiatorFor(codings) : acceptedCodings;
  const isCompressible = (headers: Fields): boolean =>
    isListed(headers.get("content-type") ?? "") && mayBeCoded(headers);
  return (next) => {
    const context = { next, minBytes, negotiate, isCompressible };
    return (exchange, reply) =>
      exchange.request.websocket
        ? next(exchange, reply)
        : new CompressedExchange(context, exchange, reply).begin();
  };
}

/** One exchange in the stage. It notes what it needs from the request at once, before the inner stages change that. */
class CompressedExchange {
  readonly #context: CompressContext;
  readonly #exchange: Exchange;
  readonly #reply: Reply;
  readonly #accepted: AcceptedCodings;
  readonly #minBytes: number;
  /** `If-None-Match` as the client sent it. */
  #listedTags = "";

  constructor(context: CompressContext, exchange: Exchange, reply: Reply) {
    const { headers } = exchange.request;
    this.#context = context;
    this.#exchange = exchange;
    this.#reply = reply;
    this.#accepted = forbidsChange(headers) ? NO_CODINGS : context.negotiate(headers.get("accept-encoding"));
    this.#minBytes = this.#accepted.refusesPlain ? 1 : Math.max(1, context.minBytes);
  }

  begin(): void {
    const exchange = this.#exchange;
    const { request } = exchange;
    exchange.isCompressible = this.#context.isCompressible;
    const conditional = request.headers.lines.some(({ key }) => key.startsWith("if"));
    if (conditional) {
      this.#listedTags = request.headers.get("if-none-match") ?? "";
      restorePlainTags(request, this.#accepted);
    }
    const mayResume =
      conditional && this.#accepted.best && request.method === "GET" && !isStream(request.body);
    if (mayResume && resumesAnyCopy(request.headers)) this.#resume();
    else this.#context.next(exchange, (answer) => this.#receive(answer));
  }

  /**
   * For a range that may be meant to complete a compressed copy, which plain bytes would ruin. Only the answer tells
   * whether the document is one that we compress. If it is, the whole is asked for.
   */
  #resume(): void {
    const { next, isCompressible } = this.#context;
    const { request } = this.#exchange;
    const { target } = request;
    const forWhole = request.headers.lines.filter(({ key }) => key !== "range" && key !== "if-range");
    const again = { ...this.#exchange };
    next(this.#exchange, (part) => {
      const isSmall = Number(part.headers.get("content-range")?.split("/")[1]) < this.#minBytes;
      if (part.status !== 206 || isSmall || !isCompressible(part.headers)) return this.#receive(part);
      discard(part.body);
      request.target = target;
      request.headers = new Fields(forWhole);
      next(again, (whole) => this.#receive(whole));
    });
  }

  #receive(answer: Answer): void {
    const { status, headers, body } = answer;
    if (status === 304) this.#alignNotModified(answer);
    if (status === 204 || status === 304 || !this.#context.isCompressible(headers)) {
      this.#reply(answer);
      return;
    }
    varyByCoding(answer);
    const compressor = this.#accepted.best;
    const isHead = this.#exchange.request.method === "HEAD";
    const isSmall = Number(isHead ? unsentLength(answer) : body.length) < this.#minBytes;
    // A range is cut from the plain bytes, and has to fit the other ranges.
    if (!compressor || isSmall || status === 206 || headers.has("content-range")) this.#reply(answer);
    else if (isHead) {
      discard(body);
      this.#send(answer, NO_BODY, compressor);
    } else if (isStream(body)) this.#hold(answer, body, compressor);
    else this.#sendWhole(answer, body, compressor);
  }

  /** Most 304s name no type, and may then stand for a compressed answer. */
  #alignNotModified(answer: Answer): void {
    const { headers } = answer;
    const varies = headers.has("content-type") ? this.#context.isCompressible(headers) : mayBeCoded(headers);
    if (varies) varyByCoding(answer);
    // Some servers give every 304 a length of 0.
    const isSmall = (Number(headers.get("content-length")) || Number.NaN) < this.#minBytes;
    const expected = varies && !isSmall ? this.#accepted.best : undefined;
    alignNotModified(headers, this.#listedTags, this.#accepted, expected);
  }

  /** A body that ends promptly can still be left plain if it is small, and otherwise gets a `Content-Length`. */
  #hold(answer: Answer, body: BodyStream, compressor: Compressor): void {
    const limit = Math.max(INLINE_BYTES, this.#minBytes);
    const held = new HeldBody(body);
    this.#exchange.cancellation.onCancel(() => held.discard());
    if (this.#exchange.cancellation.cancelled) return;
    held.read(limit, HOLD_MS, (outcome) => {
      try {
        this.#sendHeld(answer, held, outcome, compressor);
      } catch {
        // A timer may have called us, and then nobody further up could catch this.
        held.discard();
        this.#reply(failure(this.#exchange.id, "internal_error", "the answer could not be compressed"));
      }
    });
  }

  #sendHeld(answer: Answer, held: HeldBody, outcome: HoldOutcome, compressor: Compressor): void {
    if (outcome === "complete" && held.size < this.#minBytes) this.#send(answer, held.replay(), undefined);
    else if (outcome === "complete" && !held.trailers) {
      const bytes = Buffer.concat(held.chunks);
      held.discard();
      this.#sendWhole(answer, bytes, compressor);
    } else this.#sendStream(answer, held.replay(), compressor);
  }

  #sendStream(answer: Answer, source: BodyStream, compressor: Compressor): void {
    const encoder = compressor.openEncoder();
    if (!encoder) {
      this.#send(answer, source, undefined);
      return;
    }
    const { output } = new CompressingStream(source, encoder);
    this.#exchange.cancellation.onCancel(() => output.cancel());
    this.#send(answer, output, compressor);
  }

  #sendWhole(answer: Answer, bytes: Buffer, compressor: Compressor): void {
    const compressed = compressWhole(answer, bytes, compressor);
    if (compressed instanceof Promise) {
      compressed.then(
        (result) => this.#send(answer, result, compressor),
        () => this.#send(answer, bytes, undefined),
      );
    } else this.#send(answer, compressed ?? bytes, compressed && compressor);
  }

  #send(answer: Answer, body: Body, compressor: Compressor | undefined): void {
    if (compressor) {
      markCompressed(answer.headers, compressor);
      answer.headers.put(compressor.contentEncoding);
    }
    answer.body = body;
    this.#reply(answer);
  }
}
