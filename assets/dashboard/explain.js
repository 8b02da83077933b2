import { ask, Refusal } from "./api.js";
import { byId, element, setParts } from "./dom.js";
import { count, percent } from "./format.js";
import { conditionsOf, placeOf, shareOf, TONES, tags } from "./views.js";

const MAX_LINES = 20;
const OUTCOMES = {
  forwarded: ["good", "Forwarded"],
  answered: ["good", "Answered by the gateway"],
  own: ["good", "Answered by the gateway"],
  refused: ["bad", "Refused"],
  no_route: ["bad", "No route"],
};

const routeLine = (route) => [
  ["strong", route.application],
  ["code", placeOf(route)],
  ["tag", route.source],
  ...tags(conditionsOf(route)),
];
const otherRouteLine = (route) => [
  ...routeLine(route),
  ["tag", route.service && `service ${route.service}`],
  ["muted", route.reason],
];

function tagFacts({ service, tag, refusal } = {}) {
  const fault = refusal && [
    ["code", refusal.tag],
    ["error", refusal.message],
  ];
  return [
    ["Service", service ? [[["strong", service]]] : []],
    ["Tag", tag ? [[["code", tag]]] : []],
    ["Refused tag", fault ? [fault] : []],
  ];
}

const partFacts = ({ name, weight, share, stages }) => [
  "Part",
  [
    [
      ["strong", name],
      ["muted", `weight ${weight}, ${percent(share)} of new clients`],
    ],
    ...stages.map((stage) => [
      ["", stage.name],
      ["muted", stage.detail],
    ]),
  ],
];

/** Titles, each with its lines. */
function factsOf(answer) {
  return [
    [
      "Outcome",
      [
        [
          OUTCOMES[answer.outcome],
          ["tag", answer.status],
          ["strong", answer.refused_by ?? answer.answered_by],
          ["muted", answer.reason],
        ],
      ],
    ],
    ["Client", answer.client_ip ? [[["code", answer.client_ip]]] : []],
    ["Application", answer.route ? [routeLine(answer.route)] : []],
    ...tagFacts(answer.route),
    ["Backend", answer.backend_urls.map((url) => [["code", url]])],
    [
      "Stages",
      answer.stages.map(({ name, detail }) => [
        ["", name],
        ["muted", detail],
      ]),
    ],
    [
      "May refuse",
      answer.verdicts
        .filter(({ verdict }) => verdict === "may_refuse")
        .map(({ stage, status, reason }) => [
          ["", stage],
          ["tag", status],
          ["muted", reason],
        ]),
    ],
    ...(answer.parts ?? []).map(partFacts),
    [
      "Instances",
      answer.instances.map(({ address, state, part, zone, reason, share, canary }) => [
        [TONES[state], state],
        ["code", address],
        ["tag", part],
        ["tag", zone],
        ["tag", shareOf({ share, canary })],
        ["muted", reason],
      ]),
    ],
    ["Passed over", answer.passed_over.map(otherRouteLine)],
    ["Shadows", answer.shadowed.map(otherRouteLine)],
    ["Near misses", answer.near.map(otherRouteLine)],
    ["Clashes", answer.clashes.map(({ message }) => [["", message]])],
    ["Notes", answer.notes.map((note) => [["", note]])],
  ];
}

function describe([title, lines]) {
  if (lines.length === 0) return [];
  const details = element("dd");
  for (const parts of lines.slice(0, MAX_LINES)) setParts(details.appendChild(element("p")), parts);
  if (lines.length > MAX_LINES)
    details.append(element("p", "muted", `and ${count(lines.length - MAX_LINES)} more`));
  return [element("dt", "", title), details];
}

function question() {
  const given = (id) => byId(id).value.trim();
  return [
    ["url", given("url")],
    ["method", given("method")],
    ["client_ip", given("client-ip")],
    ["listener", given("listener")],
    ...given("headers")
      .split("\n")
      .map((line) => ["header", line.trim()]),
  ].filter(([, value]) => value !== "");
}

let latest = 0;

export async function explain() {
  const turn = ++latest;
  const facts = await ask("explain", question()).then(factsOf, (error) => [
    ["Error", [[["error", error instanceof Refusal ? error.message : "The gateway does not answer."]]]],
  ]);
  if (turn === latest) byId("explanation").replaceChildren(...facts.flatMap(describe));
}
