import { type Functions, fromBytes, type TemplateFunction, toBytes } from "../../../go-template/index.js";
import { define, string } from "../arguments.js";
import { digest, encodings } from "../encodings.js";
import { json, parseJson } from "../json.js";
import { orElse } from "./values.js";

const BASE_32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";

function encode32(text: string): string {
  let digits = "";
  let bits = 0;
  let held = 0;
  for (const byte of toBytes(text)) {
    held = (held << 8) | byte;
    for (bits += 8; bits >= 5; bits -= 5) digits += BASE_32.charAt((held >> (bits - 5)) & 31);
  }
  if (bits > 0) digits += BASE_32.charAt((held << (5 - bits)) & 31);
  return digits.padEnd(Math.ceil(digits.length / 8) * 8, "=");
}

function decode32(digits: string): Buffer {
  const bytes: number[] = [];
  let bits = 0;
  let held = 0;
  for (const digit of digits.replaceAll("=", "")) {
    held = (held << 5) | BASE_32.indexOf(digit);
    bits += 5;
    if (bits < 8) continue;
    bits -= 8;
    bytes.push((held >> bits) & 255);
  }
  return Buffer.from(bytes);
}

/** Sprig gives the error's text as the result. `fault` finds the first character that is out of place. */
function decoder(
  name: string,
  block: number,
  fault: RegExp,
  decode: (digits: string) => Buffer,
): TemplateFunction {
  return define([string], (text) => {
    const digits = text.replace(/[\r\n]/g, "");
    const rest = digits.length % block;
    const at = digits.search(fault);
    if (at < 0 && rest === 0) return fromBytes(decode(digits));
    return `illegal ${name} data at input byte ${at < 0 ? digits.length - rest : at}`;
  });
}

function adler32(text: string): string {
  let low = 1;
  let high = 0;
  for (const byte of toBytes(text)) {
    low = (low + byte) % 65_521;
    high = (high + low) % 65_521;
  }
  return String(high * 65_536 + low);
}

export const codecs: Functions = {
  b64enc: encodings.base64Encode,
  b64dec: decoder("base64", 4, /[^A-Za-z\d+/=]|=(?!=?$)/, (digits) => Buffer.from(digits, "base64")),
  b32enc: define([string], encode32),
  b32dec: decoder("base32", 8, /[^A-Z2-7=]|=(?!={0,5}$)/, decode32),
  sha1sum: digest("sha1"),
  sha256sum: digest("sha256"),
  sha512sum: digest("sha512"),
  adler32sum: define([string], adler32),
  toJson: json.toJSON,
  toPrettyJson: json.toJSONPretty,
  toRawJson: json.toUnescapedJSON,
  fromJson: define([string], (text) => orElse(null, () => parseJson(text))),
  mustFromJson: define([string], parseJson),
};
