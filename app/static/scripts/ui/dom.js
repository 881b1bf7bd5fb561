// Builds elements. Text always goes in as text nodes, so nothing from a file can become markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (value) => value !== null && value !== undefined && value !== false;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (isPresent(value)) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

/** Replaces a node's children. Lists are flattened, and absent children are left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(2).filter(isPresent));
  return node;
}

/** An attribute whose value is a function is a listener for the event of that name. */
export function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Fills a node only when `signature` changes, so that a repaint keeps its focus and is not read out again. */
export function refill(node, signature, build) {
  if (node.signature !== signature) fill(node, build());
  node.signature = signature;
}

/** A labelled number, for a `dl`. */
export function figure(name, label, value, note) {
  return element(
    "div",
    {},
    element("dt", {}, label),
    element("dd", { "data-figure": name }, value),
    note ? element("dd", { class: "note" }, note) : null,
  );
}

export const tag = (style, text) => element("span", { class: `tag ${style}` }, text);

/** A table's row, whose first cell is its heading. A cell is its content, or a `td` already. */
export function row([heading, ...cells], attributes = {}) {
  const cellOf = (cell) => (cell?.tagName === "TD" ? cell : element("td", {}, cell));
  return element("tr", attributes, element("th", { scope: "row" }, heading), cells.map(cellOf));
}

/** A table that scrolls within its panel. */
export function scrollingTable(label, headings, rows) {
  const head = element("tr", {}, headings.map((heading) => element("th", { scope: "col" }, heading)));
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, rows));
  return element("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": label }, table);
}

/** A bar for a table's cell, as long as `share` of it. */
export function bar(share, style = "") {
  const node = element("span", { class: `bar ${style}` });
  node.style.width = `${100 * share}%`;
  return node;
}

export function download(fileName, blob) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

export const stemOf = (fileName) => fileName.replace(/\.\w+$/, "");

/** Opens the browser's file chooser from a hidden input, and passes on the chosen file's text and name. */
export function onTextFile(input, take) {
  input.addEventListener("change", async () => {
    const [file] = input.files;
    if (!file) return;
    const text = await file.text();
    // Otherwise choosing the same file again, once mended, would do nothing.
    input.value = "";
    take(text, file.name);
  });
}
