/** A `serversTransport` of the dynamic file. */

import { inFile, notInFile, type RouterContext } from "./context.js";
import { RouterRefusal, referenceIn } from "./definition.js";
import { OptionError, OptionReader } from "./middlewares/options.js";

/** Gives the options of the named transport to `read`. Throws a `RouterRefusal`. */
export function readTransport<Result>(
  protocol: "http" | "tcp",
  reference: string | undefined,
  tag: string,
  context: RouterContext,
  read: (options: OptionReader) => Result,
): Result | undefined {
  if (reference === undefined || reference === "default@internal") return undefined;
  const { name, provider } = referenceIn(reference);
  const subject = `the transport ${JSON.stringify(reference.slice(0, 200))}`;
  if (provider !== "file")
    throw new RouterRefusal(
      tag,
      `${subject} can only come from the dynamic file; write its name with "@file"`,
    );
  const value = inFile(context.file?.[protocol].transports, name);
  if (value === undefined) throw new RouterRefusal(tag, `${subject} ${notInFile(context)}`);
  const sentence = (option: string, rest: string): string =>
    `${subject}: "${option.replace(/^\./, "")}" ${rest}`;
  try {
    const options = new OptionReader("", value, (option, rest) =>
      context.warn({ tag, message: sentence(option, rest) }),
    );
    const result = read(options);
    options.refuseUnread();
    return result;
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    throw new RouterRefusal(tag, sentence(error.option, error.message));
  }
}

/** As a duration is written in the configuration. Undefined for 0, which means no limit to Traefik. */
export const durationText = (ms: number | undefined): string | undefined =>
  ms ? `${Math.ceil(ms)}ms` : undefined;

/** Without the keys that are undefined, which would hide the defaults. Undefined if none is left. */
export function given(keys: Readonly<Record<string, unknown>>): Record<string, unknown> | undefined {
  const entries = Object.entries(keys).filter(([, value]) => value !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function ignore(options: OptionReader, names: readonly string[]): void {
  for (const name of names) if (options.has(name)) options.warn(name, "is ignored");
}

export function refuseAny(options: OptionReader, names: readonly string[], message: string): void {
  for (const name of names) if (options.has(name)) options.refuse(name, message);
}
