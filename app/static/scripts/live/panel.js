// The live panel's controls: starts and stops a run, passes edits on to it, and says how it stands.

import { Problem, upload } from "../api.js";
import { bookForm } from "../book.js";
import { byId, prose } from "../dom.js";
import { report } from "../faults.js";
import { Form } from "../form.js";
import { marketForm } from "../market.js";
import { Task } from "../task.js";
import { feedForm, quotingForm, speed, speedForm, ticksForm } from "./forms.js";
import { Run } from "./run.js";
import { gather, readTerms } from "./start.js";
import { LiveView } from "./view.js";

const forms = [quotingForm, feedForm, ticksForm, marketForm];
const view = new LiveView();
let run = null;
let isExample = false;
let listName = "";
/** What is wrong with the settings as typed. A run goes on under its last good ones. */
let editProblem = null;
let shownStanding = [];
let levelsDay = "";
let startedFrom = "";

const startOf = ({ market }) =>
  JSON.stringify([feedForm.text("source"), market.spot, market.low, market.high, market.valuation_time, market.calendar]);

function statusOf({ state, isPaused, hasEnded, isSettled, isWaiting }) {
  if (state === "connecting") return ["busy", `Opening ${listName}…`];
  if (state === "dropped") return ["failed", "Not connected: trying again"];
  if (state === "failed") return ["failed", "Halted"];
  if (state === "stopped") return ["stale", "Stopped"];
  if (isWaiting) return ["stale", "Waiting for the server: these quotes are old"];
  return ["ready", `${hasEnded && isSettled ? "No more ticks" : isPaused ? "Paused" : "Streaming"}: ${listName}`];
}

function troubleOf({ state }, problem) {
  if (state === "dropped") return `${problem.message} These quotes are stale. The book will reopen with its knock-outs.`;
  if (state === "failed") return `${problem.message} Nothing is being quoted.`;
  return problem && state === "live" ? `Still quoting on the earlier terms. ${problem.message}` : "";
}

function showStanding() {
  const problem = run.problem ?? editProblem;
  const [state, status] = statusOf(run);
  if (shownStanding[0] === status && shownStanding[1] === problem) return;
  shownStanding = [status, problem];
  report(task, forms, run.state === "dropped" ? null : problem);
  task.setState(state, status);
  const trouble = troubleOf(run, problem);
  byId("live-trouble").replaceChildren(...prose(trouble));
  byId("live-trouble").hidden = !trouble;
  byId("live-pause").textContent = run.isPaused ? "Resume" : "Pause";
  for (const id of ["live-pause", "live-skip"]) byId(id).disabled = run.state !== "live" || run.hasEnded;
  byId("live-stop").disabled = run.state === "stopped";
}

/** The stream rolls strikes and barriers without saying to what, so the table's come from the roll. */
async function showLevels({ record, market, signal, warnings }) {
  const { day } = record.hours.at(record.checked.moment);
  if (day === levelsDay) return;
  levelsDay = day;
  if (record.turbos.terms_as_of.every((given) => given === day)) return;
  try {
    record.takeLevels((await upload("/v1/books/roll", record.request({ market, to: day }), {}, signal)).turbos);
    warnings.delete("levels");
  } catch (problem) {
    warnings.set("levels", { message: `The table's strikes and barriers are not those of ${day}. ${problem.message}` });
  }
  view.repaint();
}

function onChange() {
  showStanding();
  if (run.state === "live") showLevels(run);
  view.repaint();
}

const task = new Task(byId("live"), forms, async (signal) => {
  const { record, feed, terms, notices } = await gather(isExample, () => run.wanted, signal);
  listName = isExample ? "a made-up issuer's positions" : bookForm.file.name;
  [run, editProblem, shownStanding, levelsDay] = [new Run(record, feed, terms, onChange), null, [], ""];
  [run.speed, startedFrom] = [speed(), startOf(terms)];
  view.show(run, notices);
  run.connect();
  // Once the task has had its say, the run has the status line.
  setTimeout(onChange);
  return "";
});

function start(example) {
  if (run?.state !== "stopped") run?.stop();
  [run, isExample] = [null, example];
  byId("live-trouble").hidden = true;
  task.run();
}

const isGoing = () => run && run.state !== "stopped";

function passOnEdits() {
  if (!isGoing()) return;
  try {
    const terms = readTerms(isExample);
    editProblem = null;
    // After the start, the ticks have the spot and the time.
    if (startOf(terms) === startedFrom) run.warnings.delete("start");
    else run.warnings.set("start", { message: "A new spot, time, calendar or source of ticks takes effect when you run again." });
    view.repaint();
    run.change({ ...terms, market: { ...terms.market, calendar: run.terms.market.calendar, session_left: undefined } });
    if (run.state === "failed") run.connect();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    editProblem = error;
  }
  showStanding();
}

function retry() {
  if (isGoing() && run.problem && run.state !== "live") run.connect();
  else if (!run && task.state === "failed") task.run();
}

/** A new tick file, or a new way to read it, plays at once if there are rows to play it on. */
function replay() {
  if (ticksForm.file && (isExample || bookForm.file)) start(isExample);
}

for (const form of [marketForm, quotingForm, feedForm]) form.watch(() => {}, () => (run ? passOnEdits() : retry()));
ticksForm.watch(() => {}, replay);
ticksForm.node.addEventListener("filechange", replay);
new Form(byId("access-form")).watch(() => {}, retry);
speedForm.node.addEventListener("input", () => run && (run.speed = speed()));

const actions = {
  retry,
  "live-example": () => start(true),
  "live-start": () => start(false),
  "live-skip": () => run?.skip(),
  "live-stop": () => run?.stop(),
  "live-pause"() {
    if (!run) return;
    run.isPaused = !run.isPaused;
    showStanding();
  },
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
