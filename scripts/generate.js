// Writes the files that follow from the configuration's schema. With --check, fails if one is out of date.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { configSchema } from "../dist/stages/config.js";
import { configType } from "./generate/config-type.js";
import { editorSchema, inputSchema } from "./generate/json-schema.js";
import { reference } from "./generate/reference.js";

const input = inputSchema(configSchema);
const files = {
  "servicegateway.schema.json": `${JSON.stringify(editorSchema(input), null, 2)}\n`,
  "docs/reference.md": reference(input),
  "src/server/library/gateway-config.ts": configType(input),
};

for (const [name, content] of Object.entries(files)) {
  const path = join(import.meta.dirname, "..", name);
  if (existsSync(path) && readFileSync(path, "utf8") === content) continue;
  if (process.argv.includes("--check")) {
    console.error(`${name} is out of date: run "npm run generate" and commit the result`);
    process.exitCode = 1;
  } else {
    writeFileSync(path, content);
    console.log(`wrote ${name}`);
  }
}
