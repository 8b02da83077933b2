import { expect, test } from "vitest";
import type { MiddlewareValue } from "./definition.js";
import { compileMiddlewares } from "./index.js";

const LISTED = "https://auth.example.com/verify";
const compile = (values: MiddlewareValue[], fromFile = false) =>
  compileMiddlewares(
    values.map((value) => ({ name: "m", value, fromFile })),
    { forwardUrls: [LISTED] },
  );
const forwardauth = (more: object) => ({ forwardauth: { address: LISTED, ...more } });

test.for<[MiddlewareValue, string]>([
  [{}, ""],
  [{ compress: "true", retry: { attempts: "1" } }, ""],
  [{ digestauth: { users: "a:b:secret" } }, "digestauth"],
  [{ constructor: "true" }, "constructor"],
  [{ compress: "false" }, "compress"],
  [{ compress: { encodings: "deflate" } }, "compress.encodings"],
  [{ stripprefix: { prefixes: "/a", Prefixes: "/b" } }, "stripprefix.prefixes"],
  [{ addprefix: { prefix: "/a/.." } }, "addprefix.prefix"],
  [{ replacepathregex: { regex: "(?=a)" } }, "replacepathregex.regex"],
  [{ redirectregex: { regex: "a".repeat(2000), replacement: "/" } }, "redirectregex.regex"],
  [{ redirectscheme: { scheme: "javascript" } }, "redirectscheme.scheme"],
  [{ redirectscheme: { scheme: "https", port: "443@example.org" } }, "redirectscheme.port"],
  [{ redirectscheme: { scheme: "https", permanent: "yes" } }, "redirectscheme.permanent"],
  [{ ipallowlist: "true" }, "ipallowlist.sourcerange"],
  [{ ipallowlist: { sourcerange: "10.0.0.0/8,10.0.0.0/33" } }, "ipallowlist.sourcerange"],
  [{ ipallowlist: { sourcerange: "::1", ipstrategy: { dept: "1" } } }, "ipallowlist.ipstrategy.dept"],
  [{ ipallowlist: { sourcerange: "::1", rejectstatuscode: "200" } }, "ipallowlist.rejectstatuscode"],
  [{ basicauth: { users: "a:secret" } }, "basicauth.users"],
  [{ basicauth: { users: `a:$2y$15$${"a".repeat(53)}` } }, "basicauth.users"],
  [{ basicauth: { realm: "r" } }, "basicauth.users"],
  [{ basicauth: { usersfile: "/etc/users" } }, "basicauth.usersfile"],
  [{ basicauth: { usersfile: { text: "a:secret" } } }, "basicauth.usersfile"],
  [forwardauth({ headerfield: "a b" }), "forwardauth.headerfield"],
  [forwardauth({ address: `${LISTED}/../admin` }), "forwardauth.address"],
  [forwardauth({ address: `${LISTED}?key=secret` }), "forwardauth.address"],
  [forwardauth({ address: "https://a:secret@auth.example.com/verify" }), "forwardauth.address"],
  [forwardauth({ forwardbody: "true" }), "forwardauth.forwardbody"],
  [forwardauth({ tls: { ca: "/etc/ca.pem" } }), "forwardauth.tls.ca"],
  [forwardauth({ tls: { insecureskipverify: "true" } }), "forwardauth.tls.insecureskipverify"],
  [{ headers: { customrequestheaders: { "a b": "secret" } } }, "headers.customrequestheaders"],
  [{ headers: { customrequestheaders: { A: "secret\0" } } }, "headers.customrequestheaders.a"],
  [{ headers: { customrequestheaders: { Host: "a/secret" } } }, "headers.customrequestheaders.host"],
  [{ headers: { allowedhost: "example.com" } }, "headers.allowedhost"],
  [{ ratelimit: { average: "-1" } }, "ratelimit.average"],
  [{ ratelimit: { average: "1", period: "soon" } }, "ratelimit.period"],
  [
    { ratelimit: { sourcecriterion: { requesthost: "true", requestheadername: "A" } } },
    "ratelimit.sourcecriterion",
  ],
])("%j is refused for %j, and no secret is shown", ([value, option]) => {
  const { refusal, steps } = compile([{ compress: "true" }, value]);
  expect(refusal?.option).toBe(option);
  expect(refusal?.message).toMatch(/^middleware m\b/);
  expect(refusal?.message).toContain(option);
  expect(refusal?.message).not.toContain("secret");
  expect(steps).toEqual([]);
});

test("text from tags and typed values from the file give the same steps", () => {
  const fromTags = compile([
    { ratelimit: { average: "6", period: "60", burst: "2" } },
    { ipwhitelist: { sourcerange: "10.0.0.0/8, ::1" } },
    { stripprefix: { prefixes: { 1: "/b", 0: "/a" }, forceslash: "True" } },
  ]);
  const typed = compile([
    { rateLimit: { average: 6, period: "1m", burst: 2 } },
    { ipAllowList: { sourceRange: ["10.0.0.0/8", "::1/128"] } },
    { stripPrefix: { prefixes: ["/a", "/b"], forceSlash: true } },
  ]);
  expect(fromTags.steps).toHaveLength(3);
  expect(typed).toEqual(fromTags);
});

test("the dynamic file may name any service, and how to reach it", () => {
  const { steps } = compile(
    [forwardauth({ address: "https://example.com/", tls: { ca: "/etc/ca.pem" } })],
    true,
  );
  expect(steps[0]?.options).toMatchObject({ url: "https://example.com/", tls: { ca_file: "/etc/ca.pem" } });
});

test("what can safely be ignored is a warning", () => {
  const { warnings, refusal, steps, settings } = compile([
    { retry: { attempts: "4", initialinterval: "100ms" } },
    { headers: { customrequestheaders: { Connection: "Upgrade" } } },
    { ratelimit: { burst: "5" } },
  ]);
  expect(warnings.map(({ option }) => option)).toEqual([
    "retry.initialinterval",
    "headers.customrequestheaders.connection",
    "ratelimit.average",
  ]);
  expect([refusal, steps, settings]).toEqual([undefined, [], { backend: { retries: 3 } }]);
});

test("only a leading redirect to HTTPS on the same host runs before the sign-in", () => {
  const toHttps = { redirectscheme: { scheme: "https" } };
  const isEarly = (...values: MiddlewareValue[]) => compile(values).steps.at(-1)?.early === true;
  expect(isEarly(toHttps)).toBe(true);
  expect(isEarly({ redirectregex: { regex: "^http://(.*)", replacement: "https://$1" } })).toBe(true);
  expect(isEarly({ ipallowlist: { sourcerange: "::1" } }, toHttps)).toBe(false);
  expect(isEarly({ headers: { sslredirect: "true", sslhost: "example.org" } })).toBe(false);
  expect(isEarly({ redirectregex: { regex: "^http://(.*)", replacement: "https://example.org/$1" } })).toBe(
    false,
  );
});
