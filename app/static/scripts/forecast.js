// Forecasts the coming nights from a price history, and puts that model in place of the flat volatilities.

import { upload } from "./api.js";
import { showBacktest } from "./backtest.js";
import { byId, figure, warningList } from "./dom.js";
import { readForms } from "./form.js";
import { counted, percent } from "./format.js";
import { showGaps } from "./gaps.js";
import { setForecast } from "./model.js";
import { dates } from "./readers.js";
import { Task } from "./task.js";
import { HISTORY_OPTIONS, PERIOD_FIELDS, UploadForm } from "./upload.js";

/** The last answer, and what it came from. */
let latest = null;

export const forecastForm = new UploadForm(byId("forecast-form"), {
  label: "Price history",
  prompt: "Daily opens and closes up to the last close, with highs and lows if you have them. Quotes and books then use the forecast.",
  fields: [
    {
      name: "kind",
      label: "Underlying is",
      choices: [["", "Choose…"], ["index", "an index, or its future or ETF"], ["share", "a share"]],
      required: true,
      wide: true,
    },
    {
      name: "earnings",
      label: "Earnings dates, past and coming",
      placeholder: "2026-10-29, 2027-01-28",
      hint: "The days whose open shows a report: for one after the close, the next trading day.",
      read: dates,
      wide: true,
    },
    ...PERIOD_FIELDS,
  ],
  options: HISTORY_OPTIONS,
  onFile() {
    // Dates that served another file are probably another share's.
    const isLeftOver = latest?.fileName !== forecastForm.file.name && latest?.earnings === forecastForm.text("earnings");
    if (isLeftOver) forecastForm.control("earnings").value = "";
    byId("forecast-result").hidden = true;
    forecastTask.run();
  },
});

const showEarnings = () => forecastForm.show("earnings", forecastForm.text("kind") === "share");
showEarnings();
forecastForm.node.addEventListener("input", showEarnings);

function render(answer) {
  const { volatility, overnight } = answer.model;
  const [report] = overnight.events;
  const curveFigure = (name, label, curve) =>
    figure(name, label, percent(curve[0].value), `${percent(curve.at(-1).value)} after ${curve.at(-2).until}`);
  byId("forecast-warnings").replaceChildren(warningList(answer.warnings));
  byId("forecast-figures").replaceChildren(
    curveFigure("coming_night", "Coming night", overnight.volatility),
    curveFigure("coming_weekend", "If it is a weekend", overnight.weekend_volatility),
    curveFigure("coming_session", "Coming session", volatility),
    ...(report ? [figure("earnings_move", "Earnings move", percent(report.move), `next on ${report.at}`)] : []),
  );
  byId("forecast-result").hidden = false;
  byId("backtest").hidden = !answer.backtest;
  if (!answer.backtest) return;
  showGaps(answer);
  showBacktest(answer.backtest);
}

export const forecastTask = new Task(byId("forecast"), [forecastForm], async (signal) => {
  const options = { ...readForms(forecastForm), backtest: true };
  const answer = await upload("/v1/forecasts", await forecastForm.bytes(), options, signal);
  render(answer);
  const doubts = answer.warnings.length ? `, with ${counted(answer.warnings.length, "warning")}` : "";
  const fileName = forecastForm.file.name;
  const source = `Forecast from ${fileName}, as of ${answer.as_of}${doubts}.`;
  latest = { answer, source, fileName, earnings: forecastForm.text("earnings") };
  setForecast(answer, source);
  const prices = answer.uses_ranges ? "with highs and lows" : "opens and closes only";
  return `As of ${answer.as_of} · ${counted(answer.observations, "night")} · ${prices}`;
});

byId("use-forecast").addEventListener("click", () => setForecast(latest.answer, latest.source));
