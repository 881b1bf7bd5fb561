// Fits the market to the quotes in the product list, and draws what the fit leaves unexplained.

import { post } from "../core/api.js";
import { csvOf } from "../core/csv.js";
import { counted, duration, fixed, level, money, percent, signed } from "../core/format.js";
import { problemOf } from "../core/problem.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { Chart } from "../ui/chart.js";
import { byId, download, element, figure, fill, row, scrollingTable, stemOf } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { bookOf } from "./prices.js";

const LISTED_ROWS = 100;
/** An outlier is drawn no further out than this many times the largest other residual, or it would flatten the rest. */
const MAX_OUTLIER_REACH = 1.5;
const MOVABLE = { spot: "Spot", dividend_yield: "Yield", funding: "Funding", markup: "Markup", night: "Night" };
const PARAMETERS = {
  spot: ["Fitted spot", fixed],
  dividend_yield: ["Dividend yield", percent],
  funding_long: ["Longs' funding", percent],
  funding_short: ["Shorts' funding", percent],
  markup: ["Markup, a unit", money],
  night: ["Factor on nights", money],
};

const section = new Section(
  "fit",
  "book/fit",
  Object.entries(MOVABLE).map(([name, label]) => ({ name, label, isCheck: true, value: name === "night" ? "" : "yes", hint: "Lets the fit move it." })),
);
mount(byId("fit-fields"), section.fields);

const fitResult = new Result(async (inputs) => {
  const { list, request } = await bookOf(inputs);
  if (!list.quotes?.some((quote) => quote !== null)) {
    throw problemOf("The list has no column of quotes. If it holds the market's prices under another name, give that as Quote column, under File options.");
  }
  const turbos = { ...request.turbos, quote: list.quotes };
  const fit = await post("/v1/books/fit", { ...request, turbos, fit: Object.keys(inputs.values(section)) }, inputs.signal);
  const outliers = new Set(fit.outliers);
  const rows = list.quotes.map((quote, place) => ({
    id: fit.id[place] ?? `row ${place + 1}`,
    direction: turbos.direction[place],
    barrier: turbos.barrier[place],
    quote,
    fitted: fit.fitted[place],
    residual: fit.residual[place],
    markup: fit.markup[place],
    outlier: outliers.has(fit.id[place] ?? place),
  }));
  const leftOut = new Set(fit.errors.map((error) => error.row)).size + new Set(list.errors.map((error) => error.row)).size;
  const notices = leftOut ? [{ message: `The fit leaves out ${counted(leftOut, "row")} that could not be read or priced. Prices says why.` }] : [];
  // Each parameter's own figure says whether the quotes can tell it.
  const doubts = fit.warnings.filter(({ code }) => code !== "not_identified");
  return { name: list.name, fit, rows, spot: fit.market.spot, warnings: [...notices, ...list.warnings, ...doubts] };
});

let drawn = [];

const chart = new Chart(byId("fit-chart"), (index) => {
  const { id, direction, barrier, quote, fitted } = drawn[index];
  byId("fit-readout").textContent = `${id}, ${direction} at ${level(barrier)}: quoted at ${money(quote)}, fitted at ${money(fitted)}`;
});

function parameterFigure([name, { value, std_error: error, not_identified: isUntold }]) {
  const [kind, step] = name.split(".");
  const [label, format] = PARAMETERS[kind];
  // The error has the decimals of its value.
  const digits = kind === "spot" && value < 10 ? 4 : 2;
  return figure(`fit_${name}`, step ? `Yield, step ${Number(step) + 1}` : label, format(value, digits), isUntold ? "the quotes cannot tell" : `± ${format(error, digits)}`);
}

function show({ fit, rows, spot }) {
  drawn = rows.filter(({ residual }) => residual !== null).sort((first, second) => first.barrier - second.barrier);
  const sound = drawn.filter(({ outlier }) => !outlier).map(({ residual }) => residual);
  const edge = MAX_OUTLIER_REACH * sound.reduce((max, residual) => Math.max(max, Math.abs(residual)), 0) || Infinity;
  const dots = (style, isMember) => {
    return { style, form: "dots", values: drawn.map((each) => (isMember(each) ? Math.min(Math.max(each.residual, -edge), edge) : null)) };
  };
  const spread = Math.sqrt(sound.reduce((sum, residual) => sum + residual ** 2, 0) / sound.length);
  fill(byId("fit-figures"), Object.entries(fit.parameters).map(parameterFigure), figure("fit_residual", "Typical residual", money(spread), "without outliers"));
  chart.show({
    positions: drawn.map(({ barrier }) => barrier),
    series: [
      dots("longs", ({ direction, outlier }) => direction === "long" && !outlier),
      dots("shorts", ({ direction, outlier }) => direction === "short" && !outlier),
      dots("outliers", ({ outlier }) => outlier),
    ],
    marks: [{ value: spot, label: "Spot" }],
    rest: spot,
    horizontalTitle: "Barrier",
    verticalTitle: "Quote less fitted price, per certificate",
  });
  const largest = drawn.toSorted((first, second) => Math.abs(second.residual) - Math.abs(first.residual)).slice(0, LISTED_ROWS);
  const listed = largest.map(({ id, quote, fitted, residual, outlier }) => {
    return row([id, money(quote), money(fitted), element("td", { class: outlier ? "notable" : null }, signed(residual, 4))]);
  });
  fill(byId("fit-rows"), scrollingTable("The largest residuals", ["Largest residuals", "Quote", "Fitted", "Residual"], listed));
  return `${counted(drawn.length, "quote")} · ${duration(fit.elapsed_ms)}`;
}

new Panel("fit", fitResult, show, { needs: "list.file" });

byId("fit-download").addEventListener("click", () => {
  const { name, rows } = fitResult.value;
  download(`${stemOf(name)}-fitted.csv`, csvOf(Object.keys(rows[0]), rows));
});
