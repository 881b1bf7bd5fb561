// Fits a model to an option chain, and values the quoted contract under it.

import { post, upload } from "../core/api.js";
import { count, counted, fixed, money, percent, significant } from "../core/format.js";
import { problemAt } from "../core/problem.js";
import * as read from "../core/readers.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { store } from "../core/store.js";
import { marketOf, marketSection, writeMarket } from "../market/market.js";
import { typedModelOf } from "../market/model.js";
import { contractOf } from "../quote/contract.js";
import { errorText } from "../quote/price.js";
import { byId, download, element, figure, fill, row, scrollingTable, stemOf } from "../ui/dom.js";
import { choiceOption, columnOption, fileField, fileOptions } from "../ui/drop.js";
import { Panel } from "../ui/panel.js";
import { result as forecastResult } from "./forecast.js";
import { showSmiles } from "./smiles.js";

const LISTED_ROWS = 200;
const COLUMNS = "expiry days years strike volatility bid ask price type symbol date forward rate yield spot".split(" ");
/** What a chain says of the market. */
const CHAIN_MARKET = ["spot", "rate", "dividend_yield", "valuation_time"];

const fromFile = { placeholder: "from the file" };

export const section = new Section("implied", "models/implied", [
  fileField("Chain of options", "a file of option quotes"),
  { name: "model", label: "Fit", choices: [["heston", "Heston"], ["bates", "Bates"], ["local_volatility", "Local volatility"]] },
  {
    name: "nights",
    label: "Nights",
    choices: [["", "none"], ["typed", "as typed"], ["forecast", "as forecast"]],
    hint: "The fit keeps these nights, and finds the sessions' variance on the market's calendar. With none, the market never closes.",
    aliases: ["overnight"],
  },
  { ...fromFile, name: "valuation_time", label: "Quoted at", placeholder: "2026-12-18 17:30 +01:00", read: read.timestamp, span: "all" },
  { ...fromFile, name: "spot", label: "Chain's spot", read: read.positive },
  { ...fromFile, name: "rate", label: "Chain's rate", unit: "%", read: read.rate },
  { ...fromFile, name: "dividend_yield", label: "Chain's yield", unit: "%", read: read.rate },
  ...fileOptions([
    choiceOption("volatility_unit", ["decimal", "percent"]),
    choiceOption("rate_unit", ["decimal", "percent"]),
    choiceOption("expiry_unit", ["date", "days", "months", "years"]),
    choiceOption("quoted_as", ["prices", "volatilities"]),
    choiceOption("option_type", ["call", "put"]),
    { name: "expiry", label: "Expiry of all", placeholder: "2027-01-15 or 3M" },
    { name: "day", label: "Day of the quotes", placeholder: "YYYY-MM-DD", read: read.date },
    ...COLUMNS.map(columnOption),
  ]),
]);

async function nightOptions(inputs, nights) {
  const { overnight } = nights === "typed" ? typedModelOf(inputs) : (await inputs.result(forecastResult)).model;
  if (!overnight) throw problemAt(section.field("nights"), "No night's volatility is typed under Model.");
  return { overnight: JSON.stringify(overnight), calendar: inputs.value(marketSection, "calendar.exchange") };
}

export const result = new Result(async (inputs) => {
  const { name, bytes } = inputs.file(section);
  const { nights, ...options } = inputs.values(section);
  const fit = await upload("/v1/calibrations/implied", bytes, { ...options, ...(nights && (await nightOptions(inputs, nights))) }, inputs.signal);
  return { fit, name, model: fit.model, warnings: fit.warnings, origin: `Fitted to ${name}`, doubtsIn: (desk) => marketDoubts(fit, desk) };
});

function modelFigures(model) {
  if (model.type !== "heston") return [figure("surface", "Surface", `${model.times.length} × ${model.spots.length}`, "times × spots")];
  const { jumps } = model;
  return [
    figure("initial_volatility", "Volatility now", percent(model.initial_variance ** 0.5)),
    figure("long_run_volatility", "In the long run", percent(model.long_run_variance ** 0.5)),
    figure("mean_reversion", "Mean reversion", significant(model.mean_reversion, 3)),
    figure("vol_of_vol", "Vol of vol", significant(model.vol_of_vol, 3)),
    figure("correlation", "Correlation", fixed(model.correlation, 3)),
    jumps && figure("jumps", "Jumps a year", significant(jumps.intensity, 3), `${percent(jumps.mean, 1)} ± ${percent(jumps.std, 1)}`),
  ];
}

function leftOutList(rows) {
  const more = rows.length > LISTED_ROWS && element("p", { class: "note" }, `These are the first ${LISTED_ROWS}. The saved fit has all.`);
  const listed = rows.slice(0, LISTED_ROWS).map(({ line, message }) => row([line, element("td", { class: "reason" }, message)]));
  return element("details", {}, element("summary", {}, `${counted(rows.length, "row")} left out`), scrollingTable("Rows left out", ["Line", ""], listed), more);
}

export function show({ fit }) {
  const error = figure("implied_error", "Error, points", fixed(100 * fit.root_mean_square_error, 2), `${fixed(100 * fit.worst_error, 2)} at worst`);
  fill(byId("implied-figures"), error, modelFigures(fit.model));
  fill(byId("implied-left-out"), fit.left_out.length > 0 && leftOutList(fit.left_out));
  showSmiles(fit);
  return `${count(fit.fitted.length - fit.left_out.length)} of ${counted(fit.fitted.length, "row")} · spot ${significant(fit.market.spot, 6)}`;
}

const chainMarketOf = ({ market }) => Object.fromEntries(CHAIN_MARKET.map((name) => [name, market[name]]).filter(([, value]) => value !== null));

/** Warns where the desk's market is not the one that the chain was fitted in. */
function marketDoubts(fit, inputs) {
  const { texts, given } = writeMarket(chainMarketOf(fit));
  const labels = marketSection.fields.filter(({ key }) => given.includes(key) && texts[key] !== (inputs.text(key) || "0")).map(({ label }) => label);
  const message = `The desk's market differs from the chain's in: ${labels.join(", ")}. Under Smiles, Take the chain's market copies them.`;
  return labels.length ? [{ message }] : [];
}

const valueResult = new Result(async (inputs) => {
  const { fit } = await inputs.result(result);
  const quote = await post("/v1/quotes", { contract: contractOf(inputs), market: marketOf(inputs), model: fit.model }, inputs.signal);
  // The value's own line says whether it has nights.
  const doubts = quote.warnings.filter(({ code }) => code !== "no_overnight_model");
  return { quote, hasNights: Boolean(fit.model.overnight), warnings: [...marketDoubts(fit, inputs), ...doubts] };
});

function showValue({ quote, hasNights }) {
  const nights = hasNights ? "with the nights' gaps" : "with no night, and so no gap premium";
  fill(byId("implied-price"), element("strong", { "data-figure": "implied_price" }, money(quote.price)), ` ${errorText(quote)}, in the desk's market, ${nights}`);
  return "";
}

new Panel("implied-value", valueResult, showValue, { needs: "implied.file", button: "implied-value-button" });

byId("implied-save").addEventListener("click", () => {
  download(`${stemOf(result.value.name)}-fit.json`, new Blob([JSON.stringify(result.value.fit)], { type: "application/json" }));
});
byId("implied-market").addEventListener("click", () => {
  const { texts, given } = writeMarket(chainMarketOf(result.value.fit));
  store.set(Object.fromEntries(given.map((key) => [key, texts[key]])));
});
