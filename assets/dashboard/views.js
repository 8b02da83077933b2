import { count, percent, size } from "./format.js";

export const TONES = {
  in: "good",
  passing: "good",
  standby: "idle",
  unknown: "idle",
  warning: "warn",
  out: "bad",
  critical: "bad",
  valid: "good",
  pending: "idle",
  failing: "bad",
  expired: "bad",
};

const toned = (word) => [TONES[word], word];
export const tags = (names) => names.map((name) => ["tag", name]);
export const placeOf = ({ host = "", path, rule }) => rule ?? `${host}${path}`;

/** What decides, beside its place or rule, whether a route gets a request. */
export const conditionsOf = ({ conditions = [], priority }) =>
  priority === undefined ? conditions : [...conditions, `priority ${priority}`];

function routeHealth({ lostTo, answer, instances, refusal }) {
  if (refusal) return [["bad", "refused"]];
  if (lostTo)
    return [
      ["warn", "unused"],
      ["note", `lost to ${lostTo.name} (${lostTo.source})`],
    ];
  if (answer) return [["muted", "not needed"]];
  const { all, out, unknown } = instances;
  if (all === 0) return [["bad", "none"]];
  if (unknown === all) return [["idle", "not known yet"]];
  const text = `${count(all - out - unknown)} of ${count(all)}`;
  if (out === all) return [["bad", text]];
  return [[out > 0 ? "warn" : "good", text]];
}

function backendOf({ answer, parts, backends, refusal, tag }) {
  if (refusal)
    return [
      ["code line", refusal.tag],
      ["error line", refusal.message],
    ];
  const origin = ["note", tag];
  if (answer) return [["muted line", answer], origin];
  const lines = parts?.map(({ name, share }) => `${percent(share)} ${name}`) ?? backends;
  return [...lines.map((line) => ["code muted line", line]), origin];
}

/** Only where tags set weights or canaries. */
export const shareOf = ({ share, canary }) =>
  share !== undefined && `${canary ? "canary, " : ""}${percent(share)} of the requests`;

const amount = (number) => (number === undefined ? [] : [[number === 0 ? "muted" : "", count(number)]]);

/** A part of the last minute's requests. There is none to show if there were no requests. */
const recently = (share, style = "") => [share === undefined ? ["muted", "-"] : [style, percent(share)]];

const moment = (time) => (time === undefined ? [] : [["", new Date(time).toLocaleString()]]);

/** A column is its title, the parts of its cell, and a style. `key` tells a row from the others. */
export const VIEWS = new Map(
  Object.entries({
    routes: {
      key: (row) => [row.application, row.source, row.host, row.path],
      columns: [
        [
          "Route",
          (row) => [["code", placeOf(row)], ...conditionsOf(row).map((text) => ["muted line", text])],
          "wide",
        ],
        [
          "Application",
          (row) => [
            ["strong", row.application],
            ["note", row.service && `service ${row.service}`],
          ],
        ],
        ["Source", (row) => tags([row.source]), "narrow"],
        ["Backend", backendOf, "widest"],
        ["Instances", routeHealth],
        ["Requests", (row) => amount(row.requests), "number"],
        ["5xx", (row) => amount(row.serverErrors), "number"],
      ],
    },
    splits: {
      key: (row) => [row.application, row.part],
      columns: [
        ["Application", (row) => [["strong", row.application]]],
        ["Part", (row) => [["code", row.part]], "wide"],
        ["Instances", routeHealth],
        ["Set share", (row) => [["", percent(row.share)]], "number"],
        ["Real share", (row) => recently(row.realShare, "strong"), "number"],
        ["Error rate", (row) => recently(row.errorRate, row.errorRate > 0 ? "error" : "muted"), "number"],
        ["Requests", (row) => amount(row.requests), "number"],
        ["5xx", (row) => amount(row.errors), "number"],
      ],
    },
    instances: {
      key: (row) => [row.application, row.part, row.address, row.node, row.id],
      columns: [
        [
          "Application",
          (row) => [
            ["strong", row.application],
            ["note", row.part],
          ],
        ],
        [
          "Instance",
          (row) => [
            ["code", row.address],
            ["note", row.id && `${row.id} on ${row.node}`],
            ["note", shareOf(row)],
          ],
          "wide",
        ],
        ["State", (row) => [toned(row.state), ["note", row.reason]], "wide"],
        ["Health", (row) => [toned(row.health)]],
        [
          "Zone",
          (row) => [
            ["", row.zone],
            ["note", row.datacenter],
          ],
        ],
        ["Active", (row) => amount(row.active), "number"],
      ],
    },
    services: {
      key: (row) => row.name,
      columns: [
        ["Service", (row) => [["strong", row.name]], "wide"],
        [
          "Checks",
          (row) =>
            Object.entries(row.checks).map(([status, number]) => [
              `line ${TONES[status]}`,
              number > 0 && `${count(number)} ${status}`,
            ]),
          "wide",
        ],
        ["Tags", (row) => tags(row.tags)],
      ],
    },
    checks: {
      key: (row) => [row.node, row.id],
      columns: [
        [
          "Check",
          (row) => [
            ["strong", row.name],
            ["note", row.id],
          ],
          "wide",
        ],
        ["Status", (row) => [toned(row.status)]],
        ["Service", (row) => [["", row.service]]],
        ["Instance", (row) => [["", row.instance]]],
        ["Node", (row) => [["", row.node]]],
      ],
    },
    certificates: {
      key: (row) => [row.source, row.name],
      columns: [
        ["Certificate", (row) => [["code", row.name]], "wide"],
        ["Source", (row) => tags([row.source]), "narrow"],
        ["State", (row) => [toned(row.state), ["note", row.failure?.message]], "widest"],
        ["Expires", (row) => moment(row.expiresAt)],
        ["Next order", (row) => moment(row.orderAt)],
      ],
    },
    keys: {
      key: (row) => row.name,
      columns: [
        ["Key", (row) => [["code", row.name]]],
        ["Size", (row) => [["", size(row.bytes)]], "number"],
      ],
    },
  }),
);
