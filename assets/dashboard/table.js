import { byId, element, setChildren, setParts, setText } from "./dom.js";
import { count } from "./format.js";
import { VIEWS } from "./views.js";

const table = byId("table");
let built;

export function currentView() {
  const name = location.hash.slice(1);
  return VIEWS.has(name) ? name : "routes";
}

function build(view) {
  built = view;
  for (const link of document.querySelectorAll("nav a"))
    link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  table.setAttribute("aria-label", view);
  table.replaceChildren();
  const titles = VIEWS.get(view).columns.map(([title, , style]) => element("th", style, title));
  table
    .createTHead()
    .insertRow()
    .append(...titles);
  table.createTBody();
}

function createRow(columns) {
  const row = element("tr");
  for (const [title, , style] of columns) row.appendChild(element("td", style)).dataset.label = title;
  return row;
}

function noteOn(view, { rows, matching, unavailable }) {
  if (unavailable) return unavailable;
  if (matching === 0) return byId("filter").value ? `No ${view} fit the filter.` : `There are no ${view}.`;
  return matching > rows.length
    ? `Showing ${rows.length} of ${count(matching)}. Filter to find the others.`
    : "";
}

export function showTable(view, list) {
  if (built !== view) build(view);
  const { key, columns } = VIEWS.get(view);
  setChildren(table.tBodies[0], list.rows, {
    key,
    create: () => createRow(columns),
    update(row, item) {
      for (const [index, [, partsOf]] of columns.entries()) setParts(row.cells[index], partsOf(item));
    },
  });
  setText(byId("table-note"), noteOn(view, list));
}
