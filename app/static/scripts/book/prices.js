// Prices the product list under the desk's market and model.

import { post } from "../core/api.js";
import { csvOf } from "../core/csv.js";
import { count, counted, duration } from "../core/format.js";
import { problemAt } from "../core/problem.js";
import { Result } from "../core/result.js";
import { marketOf } from "../market/market.js";
import { modelOf, modelSection } from "../market/model.js";
import { byId, download, element, fill, stemOf, tag } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { listResult, listSection } from "./list.js";
import { rowsOf, termNames, VALUES } from "./rows.js";
import { BookTable } from "./table.js";

mount(byId("list-fields"), listSection.fields);

/** The `list`, and the `market`, `model` and `turbos` of a request for it. */
export async function bookOf(inputs) {
  const [list, market, model] = [await inputs.result(listResult), marketOf(inputs), await modelOf(inputs)];
  if (model.type !== "black_scholes") throw problemAt(modelSection.field("source"), "A book needs Black-Scholes. Choose another model.");
  // So that a warning about the file names its options by their labels.
  inputs.sections.add(listSection);
  return { list, request: { market, model, turbos: list.turbos } };
}

const pricesResult = new Result(async (inputs) => {
  const { list, request } = await bookOf(inputs);
  const book = await post("/v1/books", request, inputs.signal);
  return { list, book, spot: request.market.spot, warnings: [...list.warnings, ...book.warnings] };
});

const table = new BookTable();

function show({ list, book, spot }) {
  const rows = rowsOf(list, book, spot);
  const tally = (isCounted) => rows.filter(isCounted).length;
  const unread = tally((row) => row.state === "unread");
  const parts = [
    [tally((row) => Number.isFinite(row.price)), "priced", "alive"],
    [tally((row) => row.state === "knocked_out"), "of them knocked out", "expired"],
    [tally((row) => row.error) - unread, "not priced", "unread"],
    [unread, "not read", "unread"],
  ];
  const tags = parts.filter(([total]) => total > 0).map(([total, text, style]) => [" ", tag(style, `${count(total)} ${text}`)]);
  fill(byId("book-summary"), element("strong", {}, counted(rows.length, "row")), tags);
  table.show(rows);
  return `At spot ${spot} · ${duration(book.elapsed_ms)}`;
}

new Panel("book", pricesResult, show, { needs: "list.file" });

byId("book-download").addEventListener("click", () => {
  const { name, turbos } = pricesResult.value.list;
  download(`${stemOf(name)}-priced.csv`, csvOf(["row", ...termNames(turbos), ...VALUES, "error"], table.ordered));
});
