// Fits the long-run model to a price history.

import { upload } from "./api.js";
import { byId, element, figure, scrollingTable, warningList } from "./dom.js";
import { readForms } from "./form.js";
import { counted, fixed, percent } from "./format.js";
import { fillModel } from "./model.js";
import { Task } from "./task.js";
import { HISTORY_OPTIONS, PERIOD_FIELDS, UploadForm } from "./upload.js";

const BASIS_POINTS = 10_000;

export const calibrationForm = new UploadForm(byId("calibration-form"), {
  label: "Price history",
  prompt: "CSV or a workbook with daily opens and closes. The average over all of it fills the model panel.",
  fields: PERIOD_FIELDS,
  options: HISTORY_OPTIONS,
  onFile() {
    byId("calibration-result").replaceChildren();
    calibrationTask.run();
  },
});

function lossRow(loss) {
  const cells = [loss.realised, loss.fitted, loss.normal].map((each) => element("td", {}, fixed(each * BASIS_POINTS, 3)));
  return element("tr", {}, element("th", { scope: "row" }, percent(loss.distance, 1)), cells);
}

function render({ model, overnight_volatility: total, gap_losses: losses, warnings }) {
  const { volatility, weekend_volatility: weekend, jump } = model.overnight;
  const fitted = element(
    "dl",
    { class: "figures" },
    figure("day_volatility", "Day volatility", percent(model.volatility)),
    figure("night_volatility", "Night volatility", percent(volatility)),
    figure("weekend_volatility", "Weekend volatility", percent(weekend)),
    figure("jump_probability", "Jump probability", percent(jump.probability)),
    figure("jump_mean", "Jump mean", percent(jump.mean)),
    figure("jump_std", "Jump std deviation", percent(jump.std)),
  );
  const totalNote = `Close to open in total, with weekends and jumps: ${percent(total)} a year.`;
  const headings = ["Strike below close", "Realised", "Fitted", "Normal night"];
  byId("calibration-result").replaceChildren(
    warningList(warnings),
    element(
      "div",
      { class: "halves" },
      element("div", {}, element("h3", {}, "Fitted model"), fitted, element("p", { class: "note" }, totalNote)),
      element(
        "div",
        {},
        element("h3", {}, "Mean gap loss a night on a long, in basis points of the close"),
        scrollingTable("Gap losses", headings, losses.map(lossRow)),
      ),
    ),
  );
}

export const calibrationTask = new Task(byId("calibration"), [calibrationForm], async (signal) => {
  const options = readForms(calibrationForm);
  const fit = await upload("/v1/calibrations", await calibrationForm.bytes(), options, signal);
  render(fit);
  const period = `${fit.start} to ${fit.end}`;
  const doubts = fit.warnings.length ? `, with ${counted(fit.warnings.length, "warning")}` : "";
  fillModel(fit.model, `Fitted to ${calibrationForm.file.name}, ${period}${doubts}.`);
  return `${counted(fit.observations, "night")} · ${period}`;
});
