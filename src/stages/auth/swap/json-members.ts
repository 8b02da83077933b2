import { applyEdits, type Edit } from "../../rewrite-links/edits.js";
import { skipSpace, stringEnd } from "../../rewrite-links/json-tokens.js";
import { parseJson } from "../login/json.js";
import { holdsJwt } from "./detect.js";
import { SwapError, type TokenSwapper } from "./swapper.js";

interface JsonMember {
  /** Where its value starts. */
  readonly start: number;
  readonly nested: boolean;
}

/** Finds members by name in valid JSON. Unlike a parser it sees each of several with one name. */
function* membersNamed(text: string, names: readonly string[]): Generator<JsonMember> {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
    else if (character === '"') {
      const end = stringEnd(text, at);
      const next = skipSpace(text, end);
      if (text[next] === ":" && names.includes(JSON.parse(text.slice(at, end)))) {
        yield { start: skipSpace(text, next + 1), nested: depth > 1 };
      }
      at = end - 1;
    }
  }
}

/** Swaps the named members and leaves every other byte alone. Undefined if none of them holds anything. */
export async function swapMembers(
  bytes: Buffer,
  names: readonly string[],
  swapper: TokenSwapper,
): Promise<string | undefined> {
  if (parseJson(bytes) === undefined) throw new SwapError("its body is not JSON");
  const text = bytes.toString("latin1");
  const edits: Edit[] = [];
  for (const { start, nested } of membersNamed(text, names)) {
    if (text[start] !== '"') {
      if (nested || text.startsWith("null", start)) continue;
      throw new SwapError("the member that it names is not a string");
    }
    const end = stringEnd(text, start);
    const value = (JSON.parse(text.slice(start, end)) as string).trim();
    // Further down, the same name may well mean something else.
    if (value === "" || (nested && !holdsJwt(value))) continue;
    edits.push({ start, end, text: JSON.stringify(await swapper.tokenFor(value)) });
  }
  return applyEdits(text, edits);
}
