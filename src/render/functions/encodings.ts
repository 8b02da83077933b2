import { createHash, createHmac } from "node:crypto";
import { type Functions, fromBytes, type TemplateFunction, toBytes } from "../../go-template/index.js";
import { define, string } from "./arguments.js";

const STANDARD = /^[A-Za-z0-9+/]*={0,2}$/;
const URL_SAFE = /^[\w-]*={0,2}$/;

const encode = (text: string): string => toBytes(text).toString("base64");

/** Node skips whatever is not base64. Go skips line breaks only, and requires the padding. */
function decode(text: string, alphabet: RegExp): string {
  const digits = text.replace(/[\r\n]/g, "");
  if (digits.length % 4 !== 0 || !alphabet.test(digits)) throw new Error("illegal base64 data");
  return fromBytes(Buffer.from(digits, "base64"));
}

export const digest = (algorithm: string): TemplateFunction =>
  define([string], (text) => createHash(algorithm).update(toBytes(text)).digest("hex"));

export const encodings = {
  md5sum: digest("md5"),
  sha256Hex: digest("sha256"),
  hmacSHA256Hex: define([string, string], (message, key) =>
    createHmac("sha256", toBytes(key)).update(toBytes(message)).digest("hex"),
  ),
  base64Encode: define([string], encode),
  base64Decode: define([string], (text) => decode(text, STANDARD)),
  base64URLEncode: define([string], (text) => encode(text).replaceAll("+", "-").replaceAll("/", "_")),
  base64URLDecode: define([string], (text) => decode(text, URL_SAFE)),
} satisfies Functions;
