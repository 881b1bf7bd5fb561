// Builds elements. Text always goes in as text nodes, so nothing from a file can become markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (value) => value !== null && value !== undefined && value !== false;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (isPresent(value)) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter(isPresent));
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** The server marks names in its messages with backticks. */
export function prose(message) {
  return message.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));
}

export function warningList(warnings) {
  const messages = [...new Set(warnings.map((warning) => warning.message))];
  return element("ul", { class: "warnings" }, messages.map((message) => element("li", {}, prose(message))));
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

/** A table that scrolls within its panel on a narrow screen. */
export function scrollingTable(label, headings, rows) {
  const head = element("tr", {}, headings.map((heading) => element("th", { scope: "col" }, heading)));
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, rows));
  return element("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": label }, table);
}
