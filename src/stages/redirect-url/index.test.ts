import { expect, test } from "vitest";
import { redirectUrl } from "./index.js";

test("explains a redirect without the credentials in its target", async () => {
  const replacement = "https://a:hunter2@example.com/?token=hunter2";
  const options = { kind: "regex", regex: "^.+$", replacement, statusOfGet: 302, statusOfOthers: 307 };
  const client = { scheme: "http", proto: "http", host: "a.example.com" };
  const shown = "https://REDACTED@example.com/?token=REDACTED";
  expect(redirectUrl.describe(options, "GET")).toContain(shown);
  expect(
    await redirectUrl.foresee(options, { request: { method: "GET", target: "/" }, client }),
  ).toMatchObject({
    reason: `redirects to ${shown}`,
  });
});
