// Fits a model to an option chain, and values the quoted Turbo under it.

import { post, upload } from "../api.js";
import { byId, element, figure, scrollingTable, warningList } from "../dom.js";
import { readForms } from "../form.js";
import { count, counted, fixed, money, percent, significant } from "../format.js";
import { marketForm } from "../market.js";
import { marketAndModel } from "../model.js";
import * as read from "../readers.js";
import { Task } from "../task.js";
import { contractForm, readTurbo } from "../turbo.js";
import { choiceOption, columnOption, UploadForm } from "../upload.js";
import { showSmiles } from "./smiles.js";

const LISTED_ROWS = 200;
const COLUMNS = "expiry days years strike volatility bid ask type forward rate yield spot".split(" ");

/** The last answer. */
let latest = null;

const fromFile = { placeholder: "from the file" };

export const impliedForm = new UploadForm(byId("implied-form"), {
  label: "Chain of options",
  prompt: "CSV or a workbook with a row for each option: its expiry, its strike, and an implied volatility or a bid and an ask of it.",
  fields: [
    { name: "model", label: "Model", choices: [["heston", "Heston"], ["bates", "Bates"], ["local_volatility", "Local volatility"]] },
    { ...fromFile, name: "spot", label: "Spot", read: read.positive },
    { ...fromFile, name: "rate", label: "Rate", unit: "% p.a.", read: read.rate },
    { ...fromFile, name: "dividend_yield", label: "Dividend yield", unit: "% p.a.", read: read.rate },
    { name: "valuation_time", label: "Quoted at", placeholder: "2026-12-18 17:30 +01:00", read: read.timestamp, wide: true },
    {
      name: "nights",
      label: "Nights",
      choices: [["", "none: the market never closes"], ["kept", "those under Market and model"]],
      hint: "The sessions are fitted to the variance that the nights leave, on the calendar under Market and model.",
      aliases: ["overnight", "calendar"],
      wide: true,
    },
  ],
  options: [
    choiceOption("volatility_unit", ["decimal", "percent"]),
    choiceOption("rate_unit", ["decimal", "percent"]),
    choiceOption("expiry_unit", ["date", "days", "months", "years"]),
    ...COLUMNS.map(columnOption),
  ],
  onFile() {
    byId("implied-result").hidden = true;
    impliedTask.run();
  },
});

const keepsNights = () => impliedForm.text("nights") !== "";

function readOptions() {
  const { nights, ...options } = readForms(impliedForm);
  if (!nights) return options;
  const values = readForms(marketForm);
  const { calendar } = values.market;
  return { ...options, ...(calendar && { calendar }), overnight: JSON.stringify(marketAndModel(values).model.overnight) };
}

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
  ].filter(Boolean);
}

function leftOutList(rows) {
  if (!rows.length) return [];
  const row = ({ line, message }) => element("tr", {}, element("th", { scope: "row" }, line), element("td", { class: "reason" }, message));
  const more = rows.length > LISTED_ROWS && element("p", { class: "note" }, `The first ${LISTED_ROWS}. The saved fit has all.`);
  const table = scrollingTable("Rows left out", ["Line", ""], rows.slice(0, LISTED_ROWS).map(row));
  return [element("details", {}, element("summary", {}, `${counted(rows.length, "row")} left out`), table, more)];
}

function render(fit) {
  byId("implied-warnings").replaceChildren(warningList(fit.warnings));
  byId("implied-figures").replaceChildren(
    figure("implied_error", "Error, points", fixed(100 * fit.root_mean_square_error, 2), `${fixed(100 * fit.worst_error, 2)} at worst`),
    ...modelFigures(fit.model),
  );
  byId("implied-left-out").replaceChildren(...leftOutList(fit.left_out));
  byId("implied-result").hidden = false;
  showSmiles(fit);
}

export const impliedTask = new Task(byId("implied"), [impliedForm, marketForm], async (signal) => {
  const options = readOptions();
  dropValue();
  render((latest = await upload("/v1/calibrations/implied", await impliedForm.bytes(), options, signal)));
  const fitted = latest.fitted.length - latest.left_out.length;
  return `${count(fitted)} of ${counted(latest.fitted.length, "row")} · spot ${significant(latest.market.spot, 6)}`;
});

// Books need Black-Scholes, so the fit does not become the whole page's model.
const valueTask = new Task(byId("implied-value"), [contractForm, impliedForm], async (signal) => {
  const { market, model } = latest;
  byId("implied-value-warnings").replaceChildren();
  const quote = await post("/v1/quotes", { contract: readTurbo().request.contract, market, model }, signal);
  byId("implied-value-warnings").replaceChildren(warningList(quote.warnings));
  const error = quote.paths ? quote.std_error : quote.numerical_error;
  return `${money(quote.price)} ± ${significant(error, 2)} per certificate, at the chain's spot and time`;
});

function dropValue() {
  valueTask.invalidate("");
  valueTask.clearFaults();
  byId("implied-value-warnings").replaceChildren();
}

byId("implied-value-button").addEventListener("click", () => valueTask.run());
contractForm.node.addEventListener("input", dropValue);
byId("implied").addEventListener("statechange", () => {
  for (const id of ["implied-value-button", "implied-save"]) byId(id).disabled = impliedTask.state !== "ready";
});
marketForm.watch(
  () => keepsNights() && impliedTask.invalidate(),
  () => keepsNights() && impliedForm.file && impliedTask.run(),
);
byId("implied-save").addEventListener("click", () => {
  const address = URL.createObjectURL(new Blob([JSON.stringify(latest)], { type: "application/json" }));
  element("a", { href: address, download: `${impliedForm.file.name.replace(/\.\w+$/, "")}-fit.json` }).click();
  setTimeout(() => URL.revokeObjectURL(address));
});
