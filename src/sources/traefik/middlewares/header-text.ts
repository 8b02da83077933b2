/** Checks foreign text that is to become part of a header. No message here shows a value, which may be a key. */
import { utf8Bytes } from "../../../gateway/placeholders/values.js";
import { isToken } from "../../../http/field-names.js";
import { isFieldValue } from "../../../http/fields.js";
import { type OptionReader, shownName } from "./options.js";

const MAX_VALUE_LENGTH = 16 * 1024;

export const checkedHeaderName = (options: OptionReader, option: string, name: string): string =>
  isToken(name) ? name : options.refuse(option, `has "${shownName(name)}", which is no name of a header`);

export function checkedHeaderValue(options: OptionReader, option: string, text: string): string {
  // A block of YAML ends in a line break, and a long policy is often written on several lines.
  const value = text.trim();
  if (value.length > MAX_VALUE_LENGTH)
    options.refuse(option, `is longer than ${MAX_VALUE_LENGTH} characters`);
  const oneLine = value.replace(/[\r\n]/g, " ");
  return isFieldValue(utf8Bytes(oneLine)) ? oneLine : options.refuse(option, "holds a control character");
}

export const headerNamesOf = (options: OptionReader, option: string): string[] =>
  options.list(option).map((name) => checkedHeaderName(options, option, name));
