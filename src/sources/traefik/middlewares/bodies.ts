/** The middlewares that concern the bodies of requests and answers. */
import { stepOf } from "../../../gateway/stage.js";
import { compress as compressStage } from "../../../stages/compress/index.js";
import { maxBody } from "../../../stages/max-body/index.js";
import type { MiddlewareBuilder } from "./builder.js";
import { type OptionReader, shownName } from "./options.js";

const MEDIA_TYPE = /^[\w.+-]+\/(?:\*|[\w!#$&^.+-]+)$/;
const CODINGS = ["zstd", "gzip", "br"];
/** Traefik compresses these too, which costs time and saves nothing. */
const COMPRESSED_ALREADY = [
  ...["png", "jpeg", "gif", "webp", "avif"].map((name) => `image/${name}`),
  ...["zip", "gzip", "x-gzip", "zstd"].map((name) => `application/${name}`),
  "audio/*",
  "video/*",
  "font/woff",
  "font/woff2",
];
const DEFAULT_MIN_BYTES = 1024;

const mediaTypesOf = (options: OptionReader, option: string): string[] =>
  options.list(option).map((text) => {
    const type = text.replace(/;.*/s, "").trim().toLowerCase();
    return MEDIA_TYPE.test(type)
      ? type
      : options.refuse(option, `has "${shownName(text)}", which is no media type`);
  });

export const compress: MiddlewareBuilder = (options, { title }) => {
  const included = mediaTypesOf(options, "includedcontenttypes");
  const excluded = mediaTypesOf(options, "excludedcontenttypes");
  if (included.length > 0 && excluded.length > 0)
    options.refuse("includedcontenttypes", 'excludes "excludedContentTypes"; remove one of them');
  const codings = options.list("encodings");
  if (!codings.every((name) => CODINGS.includes(name)))
    options.refuse("encodings", "may hold gzip, br and zstd");
  if (options.text("defaultencoding"))
    options.warn("defaultencoding", "is ignored; a client that names no coding gets a plain body");
  const settings = {
    types: included.length > 0 ? included : ["*/*"],
    minBytes: options.integer("minresponsebodybytes") || DEFAULT_MIN_BYTES,
    codings: codings.length > 0 ? codings : CODINGS,
    ...(included.length === 0 && { excluded: [...excluded, ...COMPRESSED_ALREADY] }),
  };
  return [stepOf(compressStage, settings, title)];
};

export const buffering: MiddlewareBuilder = (options, { title }) => {
  // Bodies are streamed, so none is ever written to disk.
  options.integer("memrequestbodybytes");
  options.integer("memresponsebodybytes");
  if (options.integer("maxresponsebodybytes"))
    options.warn("maxresponsebodybytes", "is ignored; answers are streamed, whatever their size");
  if (options.text("retryexpression"))
    options.warn("retryexpression", 'is ignored; "backend.retries" says how often a request is repeated');
  const limit = options.integer("maxrequestbodybytes");
  return limit ? [stepOf(maxBody, limit, title)] : [];
};

export const contentType: MiddlewareBuilder = (options) => {
  if (options.flag("autodetect") !== false)
    options.warn("", "is ignored; an answer without a Content-Type is passed on without one");
  return [];
};
