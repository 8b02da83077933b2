/** `JSON.stringify`, but a key's `Flags`, which is a bigint above 2^53, is written with all its digits. */
export function toJson(value: unknown, indent?: number): string {
  let hasLongFlags = false;
  const json = JSON.stringify(
    value,
    (_key, member: unknown) => {
      if (typeof member !== "bigint") return member;
      hasLongFlags = true;
      return String(member);
    },
    indent,
  );
  return hasLongFlags ? json.replace(/("Flags": ?)"(\d+)"/g, "$1$2") : json;
}
