import { expect, test } from "vitest";
import { loadConfigFile } from "../../src/stages/config.js";
import { tempDir, writeConfig } from "../support/gateway.js";

const load = (value: string) =>
  loadConfigFile(writeConfig(`discovery:\n  traefik:\n    default_rule: ${value}\n`, `${tempDir()}/a.yaml`), {
    env: { Name: "example.com" },
  });

test.each([
  "Host(`{{ .Name }}.example.com`)",
  '"Host(`{{ .Name }}.{{ .Env.Name }}`)"',
  ">-\n      Host(`{{ .Name }}.example.com`)",
  'Host(`{{ "{{ .Name }}" }}.example.com`)',
  'Host(`{{ "{{" }} .Name }}.example.com`)',
])("default_rule keeps its action on .Name in %j", (value) => {
  expect(load(value).config?.discovery?.traefik?.default_rule).toBe("Host(`{{ .Name }}.example.com`)");
});

test("elsewhere .Name is still an error", () => {
  const { problems } = load("Host(`a`)\nzone: '{{ .Name }}'");
  expect(problems).toMatchObject([{ severity: "error", message: expect.stringContaining("Name") }]);
});
