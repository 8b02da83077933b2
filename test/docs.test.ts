import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { formatProblem, loadConfigFile, parseApplication } from "../src/config/load.js";
import { createAuthority } from "./support/certificates.js";
import { tempDir, writeConfig } from "./support/gateway.js";
import { anchors, codeBlocks, relativeLinks } from "./support/markdown.js";

// A `json`, `jsonc` or `yaml` block is a whole configuration file, unless a word follows the language on its
// fence: `application` for one application in JSON, as in KV, and `other` for what is no configuration.
// JSON that starts with a key, as in `"backend": {…}`, is part of an application.

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const read = (file: string) => readFileSync(resolve(ROOT, file), "utf8");
const filesIn = (folder: string) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" }).map((name) => join(folder, name));

const pages = ["README.md", ...filesIn("docs"), ...filesIn("examples")].filter((it) => it.endsWith(".md"));
const examples = pages
  .flatMap((page) => codeBlocks(read(page)).map((block) => ({ ...block, page })))
  .filter(({ language, label }) => /^(jsonc?|ya?ml)$/.test(language) && label !== "other")
  .map((block) => [`${block.page}:${block.line}`, block] as const);

/** Puts real files in place of those that an example names, since loading reads them. */
async function withFiles(text: string) {
  if (!/_file|hook_pre/.test(text)) return text;
  const authority = await createAuthority();
  const { certFile, keyFile } = await authority.issue(["example.com"]);
  const hook = join(tempDir(), "hook.js");
  writeFileSync(hook, "exports = () => ({});");
  const files = { cert_file: certFile, key_file: keyFile, ca_file: authority.caFile };
  return Object.entries({ ...files, hook_pre_authentication: hook }).reduce(
    (result, [key, file]) => result.replace(new RegExp(`(${key}"?: *"?)[^\\s",}]+`, "g"), `$1${file}`),
    text,
  );
}

async function problemsOf(written: string, language: string, label = "") {
  const text = await withFiles(written);
  const part = text.startsWith('"') && {
    routing: { path: "/" },
    backend: { service: "web" },
    ...JSON.parse(`{${text}}`),
  };
  if (part || label === "application") {
    return parseApplication("example", part ? JSON.stringify(part) : text, { authenticated: true }).problems;
  }
  expect(label).toBe("");
  // An editor's directive is the first line of a file, which may be shown without the rest.
  if (/^# yaml-language-server:.*\n$/.test(text)) return [];
  const env = Object.fromEntries([...text.matchAll(/\.Env\.(\w+)/g)].map(([, name]) => [name, "value"]));
  return loadConfigFile(writeConfig(text, join(tempDir(), `example.${language}`)), { env }).problems;
}

function brokenLinks(page: string, text = read(page)) {
  return relativeLinks(text).filter((link) => {
    const [path, anchor] = link.split("#");
    const file = path ? resolve(ROOT, dirname(page), decodeURI(path)) : resolve(ROOT, page);
    return !existsSync(file) || (anchor !== undefined && !anchors(read(file)).has(anchor));
  });
}

test.each(examples)("the example at %s loads with no problem", async (_, { text, language, label }) => {
  expect((await problemsOf(text, language, label)).map(formatProblem)).toEqual([]);
});

test.each(filesIn("examples/config"))("%s loads with no problem", (file) => {
  expect(loadConfigFile(join(ROOT, file), { env: {} }).problems.map(formatProblem)).toEqual([]);
});

test.each(pages)("the links in %s lead somewhere", (page) => {
  expect(brokenLinks(page)).toEqual([]);
});

test("the README lists every page of the manual", () => {
  const manual = pages.filter((page) => page.startsWith("docs/"));
  const linked = relativeLinks(read("README.md"));
  expect(manual.filter((page) => !linked.includes(page))).toEqual([]);
});

test("these checks find the examples, and faults in them", async () => {
  expect(examples.length).toBeGreaterThanOrEqual(15);
  expect(examples.map(([, { page }]) => page)).toContain("README.md");
  expect(filesIn("examples/config")).not.toEqual([]);
  expect(await problemsOf("aplications: {}", "yaml")).toHaveLength(1);
  expect(await problemsOf('{"backend": {"service": "web"}}', "json", "application")).toHaveLength(1);
  expect(await problemsOf('"backend": {"url": "web"}', "json")).not.toEqual([]);
  const links = "[a](docs/none.md) [b](docs/routing.md#none) [c](#manual) ![d](none.png) `[e](code)`";
  expect(brokenLinks("README.md", links)).toEqual(["docs/none.md", "docs/routing.md#none", "none.png"]);
});
