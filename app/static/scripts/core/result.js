// Results: what the server makes of the store. A result notes every key and every other result that it reads, and is
// stale from the moment that one of them changes. No view lists what it depends on, so none can forget an input.

import { asProblem, problemAt } from "./problem.js";
import { textOf } from "./section.js";
import { store } from "./store.js";

const TYPING_PAUSE_MILLISECONDS = 400;
/** The waits grow, since a request that has run out of time may well do so again. */
const RETRY_MILLISECONDS = [2000, 2000, 5000, 10_000, 30_000];

const results = [];
const changeListeners = [];
const settleListeners = [];
let settling = 0;
let retrying = 0;
let retryCount = 0;

const announce = () => changeListeners.forEach((listener) => listener());

/** The listener hears of every change in any result's state. */
export const onChange = (listener) => changeListeners.push(listener);

/** The listener hears when the inputs have come to rest, and should then ask for the results that it wants. */
export const onSettled = (listener) => settleListeners.push(listener);

export function settle(delay = 0) {
  clearTimeout(settling);
  settling = setTimeout(() => {
    settleListeners.forEach((listener) => listener());
    announce();
  }, delay);
}

/** Work reads its inputs through this, which is how they are noted. */
class Inputs {
  restsOn = new Set();
  /** The sections that were read, in which an error's field is looked for. */
  sections = new Set();
  controller = new AbortController();
  signal = this.controller.signal;
  progress = "";

  text = (key) => {
    this.restsOn.add(key);
    return textOf(key);
  };

  values(section) {
    this.sections.add(section);
    return section.read(this.text);
  }

  /** One field's value, for work that the rest of its section does not concern. */
  value(section, name) {
    this.sections.add(section);
    return name.split(".").reduce((parent, key) => parent?.[key], section.read(this.text, [section.field(name)]));
  }

  stored(key) {
    this.restsOn.add(key);
    return store.get(key);
  }

  file(section, name = "file") {
    const field = section.field(name);
    this.sections.add(section);
    const files = this.stored(field.key);
    if (!files) throw problemAt(field, "Drop in or choose a file.");
    return files[0];
  }

  async result(other) {
    this.restsOn.add(other);
    const value = await other.get();
    this.signal.throwIfAborted();
    return value;
  }

  /** Tells the trader how far long work has come. */
  report(progress) {
    this.progress = progress;
    announce();
  }
}

export class Result {
  /** It is stale, busy, ready or failed. `value` is the last that was ready, and holds only while it still is. */
  state = "stale";
  value = null;
  problem = null;
  #inputs = new Inputs();
  #promise = null;

  /** `work(inputs)` gives the value, or throws a Problem. */
  constructor(work) {
    this.work = work;
    results.push(this);
  }

  get progress() {
    return this.#inputs.progress;
  }

  get sections() {
    return [...this.#inputs.sections];
  }

  /** The value for the inputs as they stand. The work starts if it has not. */
  get() {
    this.#promise ??= this.#attempt((this.#inputs = new Inputs()));
    return this.#promise;
  }

  /** The same, for a caller that follows `state`. */
  want() {
    this.get().catch(() => {});
  }

  async #attempt(inputs) {
    this.state = "busy";
    try {
      const value = await this.work(inputs);
      inputs.signal.throwIfAborted();
      Object.assign(this, { state: "ready", value, problem: null });
      return value;
    } catch (error) {
      inputs.signal.throwIfAborted();
      Object.assign(this, { state: "failed", problem: asProblem(error).placeIn(this.sections) });
      if (this.problem.isPassing) retrying ||= setTimeout(() => retry(retryCount + 1), RETRY_MILLISECONDS[retryCount] ?? RETRY_MILLISECONDS.at(-1));
      throw this.problem;
    } finally {
      announce();
    }
  }

  /** Drops the work in flight, and makes this stale with all that rests on it. */
  outdate() {
    if (!this.#promise) return;
    this.#inputs.controller.abort();
    this.#promise = null;
    this.state = "stale";
    // A lost connection is not mended by an edit, so its banner stays until a request gets through.
    if (!this.problem?.isGeneral) this.problem = null;
    Result.outdateReaders([this]);
  }

  /** Returns whether any result had read one of these keys or results. */
  static outdateReaders(causes) {
    const readers = results.filter((result) => result.#promise && causes.some((cause) => result.#inputs.restsOn.has(cause)));
    for (const result of readers) result.outdate();
    return readers.length > 0;
  }
}

/** The problems of all results, so that a field shows its fault whichever view found it. */
export const problems = () => results.map((result) => result.problem).filter(Boolean);

/** Tries again whatever failed for want of a connection or a key. `count` is how often it has been tried unasked. */
export function retry(count = 0) {
  clearTimeout(retrying);
  [retrying, retryCount] = [0, count];
  for (const result of results) if (result.state === "failed" && result.problem.isGeneral) result.outdate();
  settle();
}

store.subscribe((keys, cause) => {
  const hasOutdated = Result.outdateReaders(keys);
  // The live run's record changes several times a second, and must not put off what is waiting.
  if (!hasOutdated && keys.every((key) => key.startsWith("run."))) return;
  retryCount = 0;
  settle(cause === "edit" ? 0 : TYPING_PAUSE_MILLISECONDS);
  announce();
});
