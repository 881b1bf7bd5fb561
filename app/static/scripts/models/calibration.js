// Fits the long-run model to a price history.

import { upload } from "../core/api.js";
import { counted, fixed, percent } from "../core/format.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { byId, element, figure, fill, row, scrollingTable } from "../ui/dom.js";
import { fileField } from "../ui/drop.js";
import { HISTORY_FIELDS } from "./history.js";

const BASIS_POINTS = 10_000;

export const section = new Section("calibration", "models/calibration", [
  fileField("Long price history", "daily opens and closes", { alsoSets: { "model.source": "calibration" } }),
  ...HISTORY_FIELDS,
]);

export const result = new Result(async (inputs) => {
  const { name, bytes } = inputs.file(section);
  const fit = await upload("/v1/calibrations", bytes, inputs.values(section), inputs.signal);
  return { ...fit, origin: `Fitted to ${name}, ${fit.start} to ${fit.end}` };
});

const lossRow = ({ distance, realised, fitted, normal }) => row([percent(distance, 1), ...[realised, fitted, normal].map((loss) => fixed(loss * BASIS_POINTS, 3))]);

export function show({ model, overnight_volatility: total, gap_losses: losses, observations, start, end }) {
  const { volatility, weekend_volatility: weekend, jump } = model.overnight;
  fill(
    byId("calibration-result"),
    element(
      "dl",
      { class: "figures" },
      figure("day_volatility", "Day volatility", percent(model.volatility)),
      figure("night_volatility", "Night volatility", percent(volatility)),
      figure("weekend_volatility", "Weekend volatility", percent(weekend)),
      figure("total_volatility", "Nights in all", percent(total), "with weekends and jumps"),
      figure("jump_probability", "Jump chance", percent(jump.probability)),
      figure("jump_mean", "Jump mean", percent(jump.mean)),
      figure("jump_std", "Jump std dev", percent(jump.std)),
    ),
    element("h3", {}, "Mean gap loss a night on a long, in basis points of the close"),
    scrollingTable("Gap losses", ["Strike below close", "Realised", "Fitted", "Normal night"], losses.map(lossRow)),
  );
  return `${counted(observations, "night")} · ${start} to ${end}`;
}
