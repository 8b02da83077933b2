import { byId, element, setParts, setText } from "./dom.js";
import { about, duration } from "./format.js";

const WIDTH = 300;
const HEIGHT = 60;
const SHORTEST_MS = 60_000;

const perSecond = (rate) => `${about(rate)}/s`;

/** `first` and `second` name the fields of a point that are drawn. */
const PLOTS = [
  {
    id: "traffic",
    first: "requests",
    format: perSecond,
    headline: (now) => [about(now.requests), "requests/s"],
  },
  {
    id: "errors",
    first: "serverErrors",
    second: "clientErrors",
    format: perSecond,
    headline: (now) => [about(now.serverErrors), `5xx/s · 4xx (dotted) ${perSecond(now.clientErrors)}`],
  },
  {
    id: "latency",
    first: "p95",
    second: "p50",
    format: duration,
    headline: ({ p50, p95 }) =>
      p95 === undefined ? ["–", "no requests"] : [duration(p95), `p95 · median (dotted) ${duration(p50)}`],
  },
];

function svg(name, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [attribute, value] of Object.entries(attributes)) node.setAttribute(attribute, value);
  return node;
}

/** The stretches of `[x, y]` between the points that have no value. */
function stretches(points, field, spanMs, top) {
  const found = [[]];
  for (const point of points) {
    const x = WIDTH * (1 - (points.at(-1).at - point.at) / spanMs);
    if (point[field] === undefined) found.push([]);
    else found.at(-1).push([x.toFixed(1), (HEIGHT * (1 - point[field] / top)).toFixed(1)]);
  }
  return found.filter((stretch) => stretch.length > 0);
}

const asLine = (stretch) => `M${stretch.join("L")}h0`;
const asArea = (stretch) => `${asLine(stretch)}V${HEIGHT}H${stretch[0][0]}Z`;

function createPlot({ id, first, second, format, headline }) {
  const [area, behind, line] = ["area", "second", "first"].map((name) => svg("path", { class: name }));
  const image = svg("svg", {
    class: "plot",
    role: "img",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
  });
  image.append(area, behind, line);
  const [title, axis, since, highest] = [
    element("p"),
    element("p", "axis"),
    element("span"),
    element("span"),
  ];
  axis.append(since, highest);
  byId(id).append(title, image, axis);

  return (points) => {
    const now = points.at(-1) ?? { at: 0, requests: 0, serverErrors: 0, clientErrors: 0 };
    const spanMs = Math.max(SHORTEST_MS, now.at - (points[0]?.at ?? 0));
    const peak = Math.max(0, ...points.flatMap((point) => [point[first] ?? 0, point[second] ?? 0]));
    const draw = (path, field, shape) =>
      path.setAttribute(
        "d",
        stretches(points, field, spanMs, peak || 1)
          .map(shape)
          .join(""),
      );
    draw(area, first, asArea);
    draw(behind, second, asLine);
    draw(line, first, asLine);

    const [value, unit] = headline(now);
    setParts(title, [
      ["big", value],
      ["muted", unit],
    ]);
    setText(since, `last ${Math.round(spanMs / 60_000)} min`);
    setText(highest, `peak ${format(peak)}`);
    image.setAttribute("aria-label", `Plot of ${id}, ${since.textContent}, ${highest.textContent}`);
  };
}

const plots = PLOTS.map(createPlot);

export function showPlots(points) {
  for (const show of plots) show(points);
}
