import { readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import type { DependencyValue } from "./dependency.js";
import { parseMasked } from "./functions/sockaddr/addresses.js";
import { evaluateSockaddr } from "./functions/sockaddr/index.js";
import { InterfaceAddress } from "./functions/sockaddr/interfaces.js";
import { compile, familiesFor } from "./render.js";

async function render(source: string, data?: unknown) {
  const template = compile("in.tpl", source, {}, await familiesFor(source));
  return template.render(() => ({ data: data as DependencyValue })).text;
}

/** Templates, each with what consul-template 0.41 makes of it. */
const RECORDED: [string, string][] = JSON.parse(
  readFileSync(new URL("../../test/fixtures/templates/functions.json", import.meta.url), "utf8"),
);

test.each(RECORDED)("%s renders as in consul-template", async (source, text) => {
  expect(await render(source)).toBe(text);
});

test.each([
  ['{{minimum 2 5.5 | printf "%d"}} {{maximum 2 5.5}}', "2 5.5"],
  [
    '{{parseYAML "a: &x {b: 1:30}\\nc: {<<: *x, d: 2001-01-02}"}}',
    "map[a:map[b:1:30] c:map[b:1:30 d:2001-01-02]]",
  ],
  ['{{sprig_dateInZone "15:04 MST -07:00" 1720000000 "Europe/Berlin"}}', "11:46 CEST +02:00"],
  ['{{sockaddr "GetAllInterfaces" `| include "network" "127.0.0.0/8" | attr "address"`}}', "127.0.0.1"],
])("%s", async (source, text) => expect(await render(source)).toBe(text));

test("an empty variable is set for envOrDefault, but not for mustEnv", async () => {
  vi.stubEnv("BLANK", "");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await render('<{{envOrDefault "BLANK" "x"}}>')).toBe("<>");
  await expect(render('{{mustEnv "BLANK"}}')).rejects.toThrow("BLANK is empty");
});

test("instances are grouped by meta and port, and their records cannot be changed", async () => {
  const instances = [{ env: "dev", n: "1" }, { env: "a b" }].map((Meta, at) => ({
    Node: { Node: "n" },
    Service: { ID: `web-${at}`, Port: 80 + at, Meta },
    Checks: [],
  }));
  const groups = (by: string) => render(`{{range $k, $_ := connect "web" | ${by}}}{{$k}} {{end}}`, instances);
  expect(await groups('byMeta "env,n|int,x"')).toBe("a_b_00000__no_x_ dev_00001__no_x_ ");
  expect(await groups("byPort")).toBe("80 81 ");
  await expect(
    render('{{range service "web"}}{{sprig_set .ServiceMeta "a" 1}}{{end}}', instances),
  ).rejects.toThrow("wrong type");
});

test.each([
  ['{{range safeLs "a"}}{{.Key}}{{end}}', [{ Key: "a/b/c", Value: null }], undefined],
  ['{{range safeTree "a"}}{{.Key}}{{end}}', [{ Key: "a/b/c", Value: null }], "b/c"],
  [
    "{{range caRoots}}{{.RootCertPEM}} {{.Active}}{{end}}",
    { Roots: [{ RootCert: "pem", Active: true }] },
    "pem true",
  ],
  ['{{(caLeaf "web").ValidBefore.Year}}', { ValidBefore: "2030-01-02T03:04:05Z" }, "2030"],
  [
    "{{range peerings}}{{.Name}} {{.PeeringState}}{{.Meta.a}}{{end}}",
    [{ Name: "b", State: "ACTIVE" }],
    "b ACTIVE",
  ],
  ['{{range exportedServices "p"}}{{.Consumers.Peers}}{{end}}', [{ Consumers: { Peers: ["b"] } }], "[b]"],
])("%s with data", async (source, data, text) => expect(await render(source, data)).toBe(text));

test.each([
  ['{{sprig_genCA "a" 1}}', '"sprig_genCA" not defined'],
  ['{{plugin "a"}}', '"plugin" not defined'],
  ["{{sprig_until 1000001}}", "at most 1000000"],
  ['{{sprig_repeat 99999999999 "a"}}', "longer than"],
  ["{{sprig_div 1 0}}", "division by zero"],
  ['{{$d := sprig_dict}}{{sprig_set $d "a" $d | toTOML}}', "nested"],
  ['{{sprig_mustToDate "2006-01-02" "2023-13-01"}}', "cannot parse"],
  ['{{parseYAML "a: ["}}', "parseYAML"],
  ['{{sockaddr `GetAllInterfaces | sort "colour"`}}', 'sort criterion "colour"'],
  ['{{"a" | writeToFile "f" "" "" "0999"}}', "invalid mode"],
  ['{{"a" | writeToFile "f" "" "" "0600" "apend"}}', 'invalid flag "apend"'],
])("%s is an error", (source, reason) => expect(render(source)).rejects.toThrow(reason));

const HOST = [
  ["lo", "127.0.0.1/8"],
  ["docker0", "172.17.0.1/16"],
  ["eth0", "fd00::2/64"],
  ["eth0", "10.1.2.3/24"],
  ["eth1", "11.0.0.1/30"],
].map(
  ([name = "", cidr = ""]) =>
    new InterfaceAddress(
      { name, index: 1, mtu: 1500, mac: "", flags: ["up"], isDefault: name === "eth0" },
      parseMasked(cidr),
    ),
);

test.each([
  ["GetPrivateIP", "10.1.2.3"],
  ["GetPublicIP", "11.0.0.1"],
  ['GetInterfaceIP "eth0"', "10.1.2.3"],
  ['GetInterfaceIP "lo"', ""],
  ['GetAllInterfaces | exclude "rfc" "1918|4193" | join "name" ","', "lo,eth1"],
  [
    '. | include "type" "IPv4" | sort "-size" | offset 1 | limit 2 | join "netmask" " "',
    "255.255.255.0 255.255.0.0",
  ],
  [
    'GetDefaultInterfaces | math "network" "-2" | join "string" " "',
    "fd00::ffff:ffff:ffff:fffe/64 10.1.2.254/24",
  ],
])("sockaddr %s", (expression, text) => expect(evaluateSockaddr(expression, HOST)).toBe(text));
