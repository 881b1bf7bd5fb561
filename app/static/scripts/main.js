// Connects the forms to the panels that depend on them.

import { apiKey, setApiKey } from "./api.js";
import { bookForm, bookTask } from "./book.js";
import { calibrationForm, calibrationTask } from "./calibration.js";
import { comparisonForm, comparisonTask } from "./comparison.js";
import { diagramForm, diagramTask } from "./diagram.js";
import { byId } from "./dom.js";
import { forecastForm, forecastTask } from "./forecast.js";
import { Form } from "./form.js";
import { impliedForm, impliedTask } from "./implied/panel.js";
import "./live/panel.js";
import { marketForm } from "./market.js";
import { quoteTask } from "./quote.js";
import { contractForm } from "./turbo.js";

const uploads = new Map([
  [forecastTask, forecastForm],
  [bookTask, bookForm],
  [calibrationTask, calibrationForm],
  [impliedTask, impliedForm],
]);

function run(tasks) {
  for (const task of tasks) {
    if (!uploads.has(task) || uploads.get(task).file) task.run();
  }
}

function connect(form, tasks) {
  form.watch(
    () => tasks.forEach((task) => task.invalidate()),
    () => run(tasks),
  );
}

/** The comparison costs a simulation for each method, so it waits to be asked. */
function outdateComparison() {
  comparisonTask.invalidate("Out of date: compare again");
  comparisonTask.clearFaults();
}

function retry() {
  const tasks = [quoteTask, diagramTask, forecastTask, bookTask, calibrationTask, impliedTask, comparisonTask];
  run(tasks.filter((task) => task.state === "failed" || task.state === "busy"));
}

connect(marketForm, [quoteTask, diagramTask, bookTask]);
connect(contractForm, [quoteTask, diagramTask]);
connect(diagramForm, [diagramTask]);
connect(forecastForm, [forecastTask]);
connect(bookForm, [bookTask]);
connect(calibrationForm, [calibrationTask]);
connect(impliedForm, [impliedTask]);

marketForm.watch(outdateComparison, () => {});
for (const id of ["contract-fields", "further-terms"]) byId(id).addEventListener("input", outdateComparison);
comparisonForm.node.addEventListener("input", outdateComparison);
comparisonForm.node.addEventListener("submit", () => comparisonTask.run());

byId("api-key").value = apiKey();
new Form(byId("access-form")).watch(
  () => setApiKey(byId("api-key").value),
  () => {
    retry();
    // A good quote is repeated too: that tries the key, and updates the curl command.
    if (quoteTask.state === "ready") quoteTask.run();
  },
);
byId("retry").addEventListener("click", retry);

run([quoteTask, diagramTask]);
