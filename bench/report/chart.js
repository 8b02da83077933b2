import { writeFileSync } from "node:fs";
import { join } from "node:path";

const FILE = join(import.meta.dirname, "../../docs/images/performance.svg");
const [WIDTH, LEFT, BARS, LINE] = [760, 210, 480, 20];

// The chart has its own background, so it is readable even where the page's theme is not the system's.
const STYLE = `svg { --paper: #ffffff; --ink: #1f2328; --ours: #0969da; --other: #8c959f }
@media (prefers-color-scheme: dark) { svg { --paper: #0d1117; --ink: #e6edf3; --ours: #4493f8; --other: #6e7681 } }
text { font: 13px system-ui, sans-serif; fill: var(--ink, #1f2328) }
.heading { font-weight: 600 }
.paper { fill: var(--paper, #ffffff) }
.ours { fill: var(--ours, #0969da) }
.other { fill: var(--other, #8c959f) }`;

const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const label = (x, y, text, more = "") => `<text x="${x}" y="${y}" ${more}>${escaped(text)}</text>`;

/** Draws a bar for each ratio of each comparison, all on one scale. */
export function writeChart(comparisons, caption) {
  if (comparisons.length === 0) throw new Error("--chart needs a job that measures ratios, such as plain");
  const longest = Math.max(...comparisons.flatMap(({ figures }) => figures.map(({ ratio }) => ratio)));
  const title =
    "Requests per second on one core, as a ratio to the first bar of each group. Longer is faster.";
  const parts = [label(16, 26, title)];
  let y = 26;
  for (const { about, figures } of comparisons) {
    y += 1.5 * LINE;
    parts.push(label(16, y, about, 'class="heading"'));
    for (const { name, ratio } of figures) {
      y += LINE;
      const length = Math.round((ratio / longest) * BARS);
      const kind = name === "servicegateway" ? "ours" : "other";
      parts.push(
        label(LEFT - 8, y, name, 'text-anchor="end"'),
        `<rect class="${kind}" x="${LEFT}" y="${y - 12}" width="${length}" height="15" rx="2"/>`,
        label(LEFT + length + 6, y, ratio.toFixed(2)),
      );
    }
  }
  const height = y + 2.5 * LINE;
  const svg = [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="paper" width="${WIDTH}" height="${height}" rx="6"/>`,
    ...parts,
    label(16, height - 16, caption),
    "</svg>\n",
  ];
  writeFileSync(FILE, svg.join("\n"));
  console.log(`\nWrote ${FILE}`);
}
