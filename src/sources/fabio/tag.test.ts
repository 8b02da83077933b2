import { describe, expect, it } from "vitest";
import { globToRegex } from "./glob.js";
import { targetOf } from "./redirect.js";
import { MAX_TAG_LENGTH, readTag, readTags, tagInDatacenter } from "./tag.js";
import { sharesOf } from "./weights.js";

const read = (text) => readTag(`urlprefix-${text}`, "urlprefix-");

describe("a tag of Fabio", () => {
  it.each([
    ["/a", "route /a"],
    [" /A/  strip=/A ", "route /A/"],
    ["Shop.Example.com.", "route shop.example.com/"],
    ["bücher.example.com/", "route xn--bcher-kva.example.com/"],
    ["[0::1]:80/a", "route [::1]:80/a"],
    ["*:80/ redirect=301,https://$host$path", "redirect *:80/"],
    [":5432 proto=tcp", "TCP route :5432"],
  ])("%j is the %s", (text, key) => {
    expect(read(text).key).toBe(key);
    expect(read(text).fault).toBeUndefined();
  });

  it.each([
    ["", "names no route"],
    ["http://example.com/", "scheme"],
    ["$ENV.example.com/", "$ENV has no value"],
    ["example.com:0/", "port"],
    ["{a,b.example.com/", "host"],
    ["*.example.com../", "host"],
    ["/a/../b", "segment"],
    [":5432", "proto=tcp"],
    ["/a allow=10.0.0.0/8", "allow must"],
    ["/a allow=", "allow must"],
    ["/a deny", "deny must"],
    ["/a deny=ip:10.0.0.0/33", "deny must"],
    ["/a deny=ip:10.0.0.1, ip:10.0.0.2", "deny must"],
    ["/a deny=ip:10.0.0.1 ip:10.0.0.2", "guard"],
    ["/a allow=ip:10.0.0.0/8 deny=ip:10.0.0.1", "second list"],
    ["/a alow=10.0.0.0/8", "guard"],
    ["/a Auth=staff", "guard"],
    ["/a auth=staff", "proxy.auth"],
    ["/a proto=constructor", "proto must"],
    ["/a weight=20%", "weight must"],
    ["/a redirect=200,https://example.com/", "statuses"],
    ["/a redirect=301", "status and a URL"],
    ["/a redirect=301,javascript:alert(1)", "needs a URL"],
    ["/a redirect=301,https://a:b@example.com/", "name or password"],
    ["/a host={claim.sub}", "host must"],
    ["/a prepend=/../b", "prepend must"],
    [`/a ${" ".repeat(MAX_TAG_LENGTH)}allow=ip:::1`, "longer"],
  ])("refuses case %#, naming the cause", (text, cause) => {
    expect(read(text).fault).toContain(cause);
  });

  it("ignores other unknown options, and does not show their values", () => {
    const tag = read("/a token=s3cret __proto__=x path=/b");
    expect(tag.fault).toBeUndefined();
    expect(tag.notes).toHaveLength(3);
    expect(JSON.stringify(tag)).not.toContain("s3cret");
  });

  it("keeps the guard of a repeated source", () => {
    const tags = readTags(["x-/a", "x-/a allow=ip:::1", "x-/a strip=/a"], "x-");
    expect(tags.get("route /a")?.access).toEqual({ allow: ["::1/128"] });
  });

  it("fills $DC in, in the source alone", () => {
    expect(tagInDatacenter("x-$DC.example.com/$DC strip=/$DC", "x-", "east")).toBe(
      "x-east.example.com/east strip=/$DC",
    );
  });

  it("lets a redirect name no placeholder", () => {
    const { redirect } = read("/a redirect=302,https://$host/{client_ip}/$path").forwarding;
    expect(redirect && targetOf(redirect, "/{host}")).toBe(
      "https://{host}/%7Bclient_ip%7D/%7Bhost%7D{path}{query}",
    );
  });
});

it.each([
  ["api-*.example.com", "api-a.b.example.com", "api.example.com"],
  ["{a,b{1,2}}.example.com", "b2.example.com", "b.example.com"],
  ["n[!1-3]?.example.com", "n4x.example.com", "n2x.example.com"],
])("the pattern %s takes %s and not %s", (glob, taken, other) => {
  const regex = new RegExp(globToRegex(glob) ?? "");
  expect([regex.test(taken), regex.test(other)]).toEqual([true, false]);
});

it.each([
  ["0.2 0 0", "0.2 0.4 0.4"],
  ["0.1 0.3", "0.25 0.75"],
  ["3 1 0", "0.75 0.25 0"],
  ["0 0", "0.5 0.5"],
])("the weights %s give the shares %s", (weights, shares) => {
  expect(
    sharesOf(weights.split(" ").map(Number))
      .map((share) => Number(share.toFixed(9)))
      .join(" "),
  ).toBe(shares);
});
