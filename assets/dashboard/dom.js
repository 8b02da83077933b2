/**
 * All text reaches the page through here, as `textContent`. Content is a list of parts, each `[style, text]`;
 * a part without text is left out.
 */

export const byId = (id) => document.getElementById(id);

export function element(name, className = "", text = "") {
  const node = document.createElement(name);
  if (className) node.className = className;
  node.textContent = text;
  return node;
}

/** Leaves equal text alone, and with it the reader's selection. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shown = new WeakMap();

export function setParts(node, parts) {
  const signature = JSON.stringify(parts);
  if (shown.get(node) === signature) return;
  shown.set(node, signature);
  const spans = parts.filter(([, text]) => text).map(([style, text]) => element("span", style, text));
  node.replaceChildren(...spans.flatMap((span) => [" ", span]).slice(1));
}

const keys = new WeakMap();

/** Gives `parent` one child for each item. A child whose key stays is kept, and not moved if it can be helped. */
export function setChildren(parent, items, { key, create, update }) {
  const wanted = new Map();
  for (const item of items) {
    let name = JSON.stringify(key(item));
    while (wanted.has(name)) name += "+";
    wanted.set(name, item);
  }
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(keys.get(child))) kept.set(keys.get(child), child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const [name, item] of wanted) {
    const child = kept.get(name) ?? create();
    keys.set(child, name);
    update(child, item);
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** `items` holds the parts of each entry. */
export function setList(list, items) {
  setChildren(list, items, { key: (parts) => parts, create: () => element("li"), update: setParts });
}
