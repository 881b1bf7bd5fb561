// The Live view: says how the run or the watched book stands, and connects the buttons.

import { counted } from "../core/format.js";
import { asProblem } from "../core/problem.js";
import { store } from "../core/store.js";
import { marketSection } from "../market/market.js";
import { modelSection } from "../market/model.js";
import { ask, tell } from "../ui/dialog.js";
import { byId, download, onTextFile } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { failureStatus, Frame, repaint } from "../ui/panel.js";
import { isAt } from "../ui/router.js";
import { courseResult, liveSection, streamSection, termsResult, ticksSection } from "./inputs.js";
import { hitsOfCsv, knockOutsCsv } from "./ledger.js";
import { editRow } from "./row-dialog.js";
import { pause, reopen, running, start, stop } from "./running.js";
import { LiveView } from "./view.js";
import { QUIET_SECONDS } from "./watch.js";
import { watching } from "./watching.js";

export { isRunEntry } from "./ledger.js";
export { reset, resume } from "./running.js";

const SECTIONS = [streamSection, marketSection, modelSection];
/** Every row of a run rolls, since the page gives each its day. */
const UNSAID_WARNINGS = ["terms_rolled"];

mount(byId("run-fields"), [...liveSection.fields, ...ticksSection.fields, ...streamSection.fields]);
ticksSection.field("file").onFile = () => (running.wish ? pause(false) : start());

let isFrameDue = false;

/** Paints once a frame at most, however many messages came. */
function repaintSoon() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    repaint();
  });
}

const shownConnection = () => (isAt("live/watch") ? watching.watch : running.run);
const view = new LiveView(repaintSoon, (name) => isAt("live/run") && running.run.state === "live" && editRow(name));
running.onChange = watching.onChange = repaintSoon;

function connectionStanding({ state, problem }) {
  if (state === "connecting") return { state: "busy", status: "Opening the book…" };
  if (state === "dropped") return { state: "failed", status: "Not connected: these quotes are old. Trying again…", problem };
  if (state === "failed") return { state: "failed", status: "Nothing is being quoted", problem: problem.placeIn(SECTIONS) };
  return null;
}

function runStanding() {
  const { run, wish, isElsewhere } = running;
  const kept = store.get("run.hits")?.length;
  if (!wish) {
    const status = [isElsewhere ? "The run goes on in another tab" : run && "Stopped", kept && `${counted(kept, "knock-out")} kept`];
    return { state: run ? "stale" : "empty", status: status.filter(Boolean).join(" · ") };
  }
  const problem = termsResult.problem ?? courseResult.problem;
  if (!run || run.state === "stopped") {
    return problem ? { state: "failed", status: failureStatus(problem), problem } : { state: "busy", status: "Starting…" };
  }
  if (termsResult.problem) return { state: "failed", status: "Still quoting on the earlier terms", problem };
  if (termsResult.state !== "ready") return { state: "stale", status: "Taking the new terms…" };
  if (connectionStanding(run)) return connectionStanding(run);
  if (run.isWaiting) return { state: "stale", status: "Waiting for the server: these quotes are old" };
  const doing = run.hasEnded && run.isSettled ? "No more ticks" : run.isPaused ? "Paused" : "Streaming";
  return { state: "ready", status: `${doing}: ${run.terms.list.name}${problem ? ", on the earlier ticks" : ""}`, problem };
}

function watchStanding() {
  const { watch, problem } = watching;
  if (!watch) return { state: "empty", status: "", problem };
  if (connectionStanding(watch)) return connectionStanding(watch);
  if (watch.isClosed) return { state: "stale", status: "The book's owner has gone. It resumes when the book is opened again." };
  if (watch.isUnpriced) return { state: "stale", status: "The server could not price the last tick: these quotes are old" };
  if (watch.isQuiet) return { state: "stale", status: `No quotes for over ${QUIET_SECONDS} seconds` };
  return { state: "ready", status: `Watching ${watch.book}` };
}

function warningsOf(connection) {
  if (!connection?.record?.quoted) return [];
  const { record, terms, course, warnings } = connection;
  const all = [terms, course, view.risk.report].flatMap((source) => source?.warnings ?? []).concat([...warnings.values()]);
  const [failed] = record.errors;
  if (failed) all.push({ message: `${counted(record.errors.size, "row")} not priced. The first is ${record.names[failed[0]]}. ${failed[1]}` });
  return all.filter(({ code }) => !UNSAID_WARNINGS.includes(code));
}

function showButtons() {
  const { run, wish } = running;
  const isLive = Boolean(wish) && run?.state === "live";
  byId("live-run").hidden = Boolean(wish);
  byId("live-stop").hidden = !wish;
  byId("live-pause").textContent = wish === "paused" ? "Resume" : "Pause";
  byId("live-halt").textContent = store.get("run.halted") ? "Quote again" : "Halt";
  byId("live-halt").disabled = !isLive;
  byId("live-afresh").disabled = !store.get("run.start") && !store.get("run.hits");
  for (const id of ["live-pause", "live-skip"]) byId(id).disabled = !isLive || run.hasEnded;
}

let shownAt = "";

const frame = new Frame("live", () => {
  const connection = shownConnection();
  const standing = isAt("live/watch") ? watchStanding() : runStanding();
  const isReopening = standing.state !== "empty" && standing.state !== "failed" && frame.node.classList.contains("has-result");
  // While a book opens anew its last quotes stay, dimmed, so that the screen does not jump.
  frame.node.classList.toggle("has-result", Boolean(connection?.record?.quoted) || (isReopening && shownAt === location.hash));
  shownAt = location.hash;
  if (frame.isInSight && connection?.record?.quoted) view.paint(connection);
  showButtons();
  byId("live-mark").hidden = !running.wish;
  return { ...standing, warnings: warningsOf(connection), sections: [...SECTIONS, ticksSection] };
});

async function startOver() {
  const kept = store.get("run.hits")?.length;
  const answer = kept && (await ask(`The ticks start again. What of the ${counted(kept, "knock-out")} so far?`, ["Cancel", "Keep them", "Forget them"]));
  if (kept && !["Keep them", "Forget them"].includes(answer)) return;
  stop();
  if (answer === "Forget them") store.set({ "run.hits": undefined });
  start({ isAfresh: true });
}

function saveKnockOuts() {
  const { record } = shownConnection();
  const local = (hit) => ({ ...hit, time: record.localTime(hit.time), unwind_ends: record.localTime(hit.unwind_ends) });
  download("knock-outs.csv", knockOutsCsv(record.knockOuts.map(local)));
}

function loadKnockOuts(text) {
  try {
    const loaded = hitsOfCsv(text);
    const hits = new Map([...(store.get("run.hits") ?? []), ...loaded].map((hit) => [hit.id, hit]));
    store.set({ "run.hits": [...hits.values()] });
    reopen();
    const strangers = running.run ? loaded.filter(({ id }) => !running.run.record.places.has(id)) : [];
    if (strangers.length) tell(`The run's rows do not include ${counted(strangers.length, "id")} of this file, such as ${strangers[0].id}.`);
  } catch (error) {
    tell(asProblem(error).message);
  }
}

/** Connects again at once, after a new key or at the trader's word. */
export function retry() {
  for (const connection of [running.run, watching.watch]) if (connection?.problem?.isGeneral) connection.connect();
}

const ACTIONS = {
  "live-run": () => start(),
  "live-stop": stop,
  "live-pause": () => pause(running.wish !== "paused"),
  "live-skip": () => running.run.skip(),
  "live-halt": () => running.run.halt(!store.get("run.halted")),
  "live-afresh": startOver,
  "live-download": saveKnockOuts,
  "live-load": () => byId("knock-outs-file").click(),
};
for (const [id, action] of Object.entries(ACTIONS)) {
  byId(id).addEventListener("click", () => {
    action();
    repaint();
  });
}
onTextFile(byId("knock-outs-file"), loadKnockOuts);
