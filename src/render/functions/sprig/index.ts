import type { Functions } from "../../../go-template/index.js";
import { dates } from "./dates.js";
import { dictionaries } from "./dictionaries.js";
import { codecs } from "./encodings.js";
import { lists } from "./lists.js";
import { arithmetic } from "./math.js";
import { paths } from "./paths.js";
import { patterns } from "./regexps.js";
import { texts } from "./strings.js";
import { values } from "./values.js";

const all: Functions = {
  ...texts,
  ...lists,
  ...dictionaries,
  ...arithmetic,
  ...values,
  ...codecs,
  ...patterns,
  ...dates,
  ...paths,
};

/** These have a twin such as `mustFirst`. The two differ only in how Go reports the error, so one serves for both. */
const WITH_TWIN =
  `append push prepend first rest last initial reverse uniq without has slice compact chunk merge
  mergeOverwrite deepCopy toJson toPrettyJson toRawJson regexFind regexFindAll regexReplaceAll regexReplaceAllLiteral
  regexSplit`.split(/\s+/);

export const functions: Functions = Object.fromEntries(
  Object.entries(all).flatMap(([name, body]) => {
    const twin = WITH_TWIN.includes(name) ? [`must${name.charAt(0).toUpperCase()}${name.slice(1)}`] : [];
    return [name, ...twin].map((each) => [`sprig_${each}`, body]);
  }),
);
