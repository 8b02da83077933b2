import { defineStage } from "../../gateway/stage.js";

export interface CompressOptions {
  /** Media types in lower case, in which `*` stands for any text. Absent: the text types. */
  readonly types: readonly string[] | undefined;
  readonly minBytes: number;
  /** For a step: the types among those that are left as they are. */
  readonly excluded?: readonly string[];
  /** For a step: the only codings to use, the preferred one first. */
  readonly codings?: readonly string[];
}

const DEFAULT_MIN_BYTES = 1024;

export const compress = defineStage({
  name: "compress",
  config: () => import("./config.js"),
  plan({ application: { compress: given } }): CompressOptions | undefined {
    if (!given) return undefined;
    if (given === true) return { types: undefined, minBytes: DEFAULT_MIN_BYTES };
    return { types: given.types, minBytes: given.min_size ?? DEFAULT_MIN_BYTES };
  },
  describe: ({ types, minBytes, excluded }) =>
    `compresses ${types?.join(", ") ?? "text"}${excluded ? ` but not ${excluded.join(", ")}` : ""} from ${minBytes} bytes, for clients that accept it`,
  open: async () => (await import("./stage.js")).compressStages(),
  create: (options, stageFor) => stageFor(options),
});
