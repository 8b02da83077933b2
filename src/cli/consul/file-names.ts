/** Slashes, control characters, a leading dot, and a percent sign that would be taken for one of these escapes. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const UNSAFE = /[/\\\x00-\x1f]|^\.|%(?=2F|5C|[01][\dA-F]|2E|25)/g;
const ESCAPE = /%(2F|5C|[01][\dA-F]|2E|25)/g;

/** A name within one folder, whatever the application is called. */
export function fileNameOf(application: string): string {
  const hex = (character: string): string => Buffer.from(character).toString("hex").toUpperCase();
  return `${application.replace(UNSAFE, (character) => `%${hex(character)}`)}.json`;
}

/** Undefined for a file that holds no application. */
export function applicationOf(fileName: string): string | undefined {
  const [, stem] = /^([^.].*)\.json$/is.exec(fileName) ?? [];
  return stem?.replace(ESCAPE, (_, hex: string) => Buffer.from(hex, "hex").toString());
}
