// Keeps the page's run in step with the store. Whenever its terms or its course change, the book opens anew at the last
// tick, with its knock-outs. While they are at fault, it goes on as it was.

import { tab } from "../core/keeping.js";
import { onChange, onSettled, settle } from "../core/result.js";
import { textOf } from "../core/section.js";
import { store } from "../core/store.js";
import { courseResult, termsResult, typedStart } from "./inputs.js";
import { Run } from "./run.js";

/** The key under which the store holds the token of the tab that feeds the run. It is not saved with the desk. */
const FEEDER = "feeder";
const TOKEN = String(Math.random());

export const running = {
  /** The present run, or the last one. */
  run: null,
  /** "running", "paused", or "" when stopped. It is the tab's own, so that a second tab does not feed the run too. */
  wish: "",
  isElsewhere: false,
  onChange() {},
};

function setWish(wish) {
  running.wish = wish;
  tab.set("run", wish);
  if (running.run) running.run.isPaused = wish === "paused";
  running.onChange();
}

const isGoing = () => Boolean(running.run) && running.run.state !== "stopped";

function open(terms, course) {
  running.run?.stop();
  if (JSON.stringify(store.get("run.start")) !== JSON.stringify(course.start)) store.set({ "run.start": course.start, "run.last": undefined });
  running.run = new Run(terms, course, () => running.onChange());
  running.run.connect();
  setWish(running.wish);
}

function follow() {
  if (!running.wish || termsResult.state !== "ready") return;
  const { run } = running;
  const terms = termsResult.value;
  // A bad tick file must not keep other edits from the run.
  const course = courseResult.state === "ready" ? courseResult.value : isGoing() && courseResult.state === "failed" && run.course;
  if (!course) return;
  const isSame = isGoing() && terms.list === run.terms.list && course.signature === run.course.signature;
  if (isSame && JSON.stringify(terms.opening) === JSON.stringify(run.opening)) Object.assign(run, { terms, course });
  else open(terms, course);
}

/** Goes on from the last tick, unless the ticks have run out or the market has a new spot or time. */
export function start({ isAfresh = false } = {}) {
  const typed = store.get("run.start")?.typed;
  const isOver = isAfresh || running.run?.hasEnded || (typed && typed !== typedStart(textOf));
  running.run?.stop();
  running.isElsewhere = false;
  store.set({ [FEEDER]: TOKEN, ...(isOver && { "run.start": undefined, "run.last": undefined }) });
  setWish("running");
  settle();
}

export function stop() {
  running.run?.stop();
  setWish("");
}

/** Stops, and leaves nothing on show: the desk is about to be replaced. */
export function reset() {
  stop();
  running.run = null;
}

export const pause = (isPaused) => setWish(isPaused ? "paused" : "running");

/** Opens the book again where it is, for a ledger that has changed. */
export function reopen() {
  if (isGoing()) open(running.run.terms, running.run.course);
  running.onChange();
}

/** After a reload, takes up the run that this tab had. */
export function resume() {
  if (!tab.get("run") || !store.get(FEEDER)) return;
  store.set({ [FEEDER]: TOKEN });
  setWish(tab.get("run"));
}

onSettled(() => {
  if (running.wish) for (const result of [termsResult, courseResult]) result.want();
});
onChange(follow);
store.subscribe((keys, cause) => {
  if (cause !== "elsewhere" || !running.wish) return;
  if (keys.includes(FEEDER)) {
    running.isElsewhere = Boolean(store.get(FEEDER));
    stop();
  } else if (keys.includes("run.hits")) {
    // Another tab has loaded knock-outs. This one would go on quoting those rows, and write over them at its next hit.
    reopen();
  }
});
