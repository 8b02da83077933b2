import { closeSync, openSync, readSync } from "node:fs";
import { messageOf } from "../../util/log.js";
import type { Report } from "../problem.js";
import { MAX_BYTES, TOO_LARGE } from "./tree.js";

const READ_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file; name the configuration file with -config",
  EISDIR: "is a directory; name the configuration file in it",
  EACCES: "cannot be read by this user; check its owner and mode",
};

/** Reads one byte past the limit at most, whatever size the file claims: it may be a pipe. */
export function readBytes(path: string, report: Report): Uint8Array | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    const buffer = Buffer.allocUnsafe(MAX_BYTES + 1);
    let length = 0;
    while (length < buffer.length) {
      const count = readSync(descriptor, buffer, length, buffer.length - length, null);
      if (count === 0) break;
      length += count;
    }
    return buffer.subarray(0, length);
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    return report.error(READ_FAULTS[code] ?? `cannot be read: ${messageOf(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** A file starts with a byte-order mark or with ASCII, whose zero bytes show the order (YAML 1.2, 5.2). */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "UTF-16LE";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "UTF-16BE";
  return "UTF-8";
}

const tidy = (text: string): string => text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");

/**
 * Decodes the input and normalizes its line ends. The text is also given to `report`, which needs it for line
 * numbers.
 */
export function decode(input: Uint8Array | string, report: Report): string | undefined {
  const bytes = typeof input === "string" ? Buffer.from(input) : input;
  if (bytes.length > MAX_BYTES) return report.error(TOO_LARGE);
  const encoding = encodingOf(bytes);
  try {
    report.text = tidy(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch {
    report.text = tidy(new TextDecoder(encoding).decode(bytes));
    return report.error(
      `is not valid ${encoding} here; save the file as UTF-8`,
      report.text.indexOf("\ufffd"),
    );
  }
  const zero = report.text.indexOf("\0");
  if (zero < 0) return report.text;
  return report.error("holds a zero byte, so it is binary or UTF-32; save the file as UTF-8", zero);
}
