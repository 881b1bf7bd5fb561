// The panel beside every view: the market's and the model's fields, and what a fitted model holds.

import { counted, fixed, percent, signed } from "../core/format.js";
import { Result } from "../core/result.js";
import { byId, element, fill, row, scrollingTable } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { marketSection } from "./market.js";
import { fittedModels, modelSection } from "./model.js";

mount(byId("market-fields"), marketSection.fields);
mount(byId("model-fields"), modelSection.fields);

const sourceResult = new Result(async (inputs) => {
  const fitted = fittedModels[inputs.text("model.source")];
  if (!fitted) return {};
  const { model, origin, warnings, doubtsIn } = await inputs.result(fitted);
  return { model, origin, doubts: warnings.length, warnings: doubtsIn?.(inputs) };
});

function volatilityTable({ volatility, overnight }) {
  const curves = [volatility, overnight.volatility, overnight.weekend_volatility];
  const rows = Array.isArray(volatility)
    ? volatility.map(({ until }, step) => [step < volatility.length - 1 ? until : "later", ...curves.map((curve) => percent(curve[step].value, 1))])
    : [["always", ...curves.map((value) => percent(value, 1))]];
  return scrollingTable("Volatility steps", ["Until", "Day", "Night", "Weekend"], rows.map((cells) => row(cells)));
}

function termsOf(model) {
  if (model.type !== "black_scholes") return element("p", { class: "note" }, "It prices one contract at a time, and no book.");
  const { jump, events = [], shape = [] } = model.overnight;
  const eventRows = events.map(({ at, move }) => row([at, percent(move, 1)]));
  const shapeRows = shape.map(({ probability, mean, std }) => row([percent(probability), signed(mean, 2), fixed(std, 2)]));
  const foldedTable = (title, headings, rows) => rows.length > 0 && element("details", {}, element("summary", {}, title), scrollingTable(title, headings, rows));
  const jumpText = jump?.probability > 0 && `A night jumps with a chance of ${percent(jump.probability, 1)}, by ${percent(jump.mean)} ± ${percent(jump.std)}.`;
  return [
    volatilityTable(model),
    jumpText && element("p", { class: "note" }, jumpText),
    foldedTable(`Reports and holidays (${events.length})`, ["Open of", "Extra std dev"], eventRows),
    foldedTable("Shape of a night, in std devs", ["Chance", "Mean", "Std dev"], shapeRows),
  ];
}

new Panel("model-source", sourceResult, ({ model, origin, doubts }) => {
  fill(byId("model-terms"), model && termsOf(model));
  return model ? `${origin}${doubts ? `, with ${counted(doubts, "warning")}` : ""}` : "";
});
