// The live view's settings: where ticks come from, how fast, and the quoting terms.

import { byId } from "../dom.js";
import { Form, readForms } from "../form.js";
import * as read from "../readers.js";
import { columnOption, UploadForm } from "../upload.js";

const SPEEDS = [[1, "real time"], [5, "5×"], [30, "30×"], [120, "120×"], [600, "600×"], [3600, "3600×"]];
const USUAL_SPEED = "30";

export const feedForm = new Form(byId("feed-form"));
feedForm.add(feedForm.node, [
  { name: "source", label: "Ticks", choices: [["walk", "made-up walk"], ["file", "from a file"]] },
  {
    name: "gap",
    label: "Gap at each open",
    placeholder: "random",
    unit: "%",
    read: read.percentage({ least: -90, most: 400, doubtfulBelow: 0.11 }),
    hint: "Leave empty to draw it at the model's night volatility.",
  },
]);

export const ticksForm = new UploadForm(byId("ticks-form"), {
  label: "Tick file",
  prompt: "CSV or a workbook with time and spot, and perhaps low and high.",
  fields: [],
  options: ["date", "time", "spot", "low", "high"].map(columnOption),
  onFile() {
    // A file may be dropped anywhere on the panel.
    feedForm.control("source").value = "file";
    byId("live-settings").open = true;
    showSource();
    ticksForm.node.dispatchEvent(new Event("filechange"));
  },
});

function showSource() {
  const isFile = feedForm.text("source") === "file";
  ticksForm.node.hidden = !isFile;
  feedForm.show("gap", !isFile);
}

feedForm.node.addEventListener("input", showSource);

const tickSize = (text) => (text.toLowerCase() === "hkex" ? "hkex" : read.positive(text));

export const quotingForm = new Form(byId("quoting-form"));
quotingForm.add(quotingForm.node, [
  { name: "quoting.tick_size", label: "Tick size", value: "0.01", read: tickSize, required: true, hint: "A number, or hkex." },
  { name: "quoting.spread", label: "Spread", value: "0.01", read: read.number, hint: "Per certificate, for rows that have none." },
  { name: "quoting.markup", label: "Markup", placeholder: "0", read: read.number, hint: "Per certificate, for rows that have none." },
  { name: "quoting.max_leverage", label: "No ask above leverage", placeholder: "none", read: read.positive },
  { name: "quoting.at_least_intrinsic", label: "At least intrinsic", choices: [["", "no"], ["yes", "yes"]], read: Boolean },
]);

export const speedForm = new Form(byId("speed-form"));
speedForm.add(speedForm.node, [{ name: "speed", label: "Speed", choices: SPEEDS }]);
speedForm.node.prepend(speedForm.node.lastChild);
speedForm.control("speed").value = USUAL_SPEED;

export const speed = () => Number(readForms(speedForm).speed);
