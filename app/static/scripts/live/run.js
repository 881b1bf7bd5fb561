// One run of the live view: feeds ticks to the stream, keeps the record, and opens the book again after a drop.

import { Problem, problemOf } from "../api.js";
import { timestampOf } from "./record.js";
import { handshakeProblem, openSocket } from "./socket.js";

const BOOK = "desk";
/** Five ticks a second: an eye can still follow a flash. */
const BEAT_MILLISECONDS = 200;
/** The feed waits while the server is this many beats behind, as it is during the solve for a new day. */
const MOST_BEATS_AHEAD = 10;
const RETRY_MILLISECONDS = [500, 1000, 2000, 5000];
/** What an update may change in the market. The rest belongs to the ticks, or to the start of the run. */
const MARKET_TERMS = ["rate", "dividend_yield", "discount_rate", "quanto", "fx_rate"];
const CLOSE_REASONS = { 1001: "The server is stopping.", 1009: "The book is too large for one message." };

const differ = (first, second) => JSON.stringify(first) !== JSON.stringify(second);

function tickFields({ moment, spot, low, high }) {
  return { spot, valuation_time: timestampOf(moment), low: low ?? undefined, high: high ?? undefined };
}

export class Run {
  /** connecting, live, dropped (and trying again), failed or stopped. */
  state = "connecting";
  problem = null;
  isPaused = false;
  hasEnded = false;
  speed = 1;
  warnings = new Map();
  #controller = new AbortController();
  #socket = null;
  /** Ticks that were sent, and are not yet known to have been checked. */
  #unchecked = [];
  #checkedCount = 0;
  /** Since the first tick that no quotes have followed. */
  #beatsWaited = 0;
  /** Terms that were sent and have not been answered, by the number of their update. */
  #updates = new Map();
  #updateCount = 0;
  #attempts = 0;
  #retry = 0;

  /** `terms` are `{market, model, quoting}`, and stay those that the quotes reflect. */
  constructor(record, feed, terms, onChange) {
    Object.assign(this, { record, feed, terms, wanted: terms, onChange, signal: this.#controller.signal });
    const beat = setInterval(() => this.#beat(), BEAT_MILLISECONDS);
    this.signal.addEventListener("abort", () => clearInterval(beat));
  }

  get isSettled() {
    return this.#unchecked.length === 0;
  }

  /** The server is solving, or the connection has died without a word. */
  get isWaiting() {
    return this.#beatsWaited >= MOST_BEATS_AHEAD;
  }

  /** The market at the last tick that was checked. */
  get market() {
    return { ...this.terms.market, ...tickFields(this.record.checked) };
  }

  #enter(state, problem = null) {
    Object.assign(this, { state, problem });
    this.onChange();
  }

  #hangUp() {
    clearTimeout(this.#retry);
    this.#socket?.close();
    this.#socket = null;
  }

  stop() {
    this.#hangUp();
    this.#controller.abort();
    this.#enter("stopped");
  }

  connect() {
    this.#hangUp();
    const socket = (this.#socket = openSocket());
    let hasOpened = false;
    const listen = (type, handle) => socket.addEventListener(type, (event) => this.#socket === socket && handle(event));
    listen("open", () => {
      hasOpened = true;
      this.#openBook();
    });
    listen("message", ({ data }) => this.#take(JSON.parse(data)));
    listen("close", async ({ code }) => {
      const lost = problemOf("", CLOSE_REASONS[code] ?? "The connection was lost.");
      const problem = hasOpened ? lost : await handshakeProblem(this.signal);
      if (this.#socket !== socket) return;
      if (code === 1009 || problem.faults[0].field === "Authorization") this.#fail(problem);
      else this.#tryAgain(problem);
    });
  }

  #tryAgain(problem) {
    this.#hangUp();
    const delay = RETRY_MILLISECONDS[this.#attempts] ?? RETRY_MILLISECONDS.at(-1);
    this.#attempts += 1;
    this.#retry = setTimeout(() => this.connect(), delay);
    this.#enter("dropped", problem);
  }

  #fail(problem) {
    this.#hangUp();
    this.#enter("failed", problem);
  }

  #send(type, fields) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify({ type, book: BOOK, ...fields }));
  }

  /** At the last tick that was checked, with its knock-outs. Later ticks follow again, so that none is missed. */
  #openBook() {
    const { model, quoting } = this.terms;
    this.#send("open", { market: this.market, model, quoting, fields: ["bid", "ask"], turbos: this.record.turbos });
    for (const tick of this.#unchecked) this.#send("tick", tickFields(tick));
    this.#checkedCount = this.#updateCount = 0;
    this.#updates.clear();
    this.change(this.wanted);
  }

  change(terms) {
    this.wanted = terms;
    if (this.state === "failed" && !this.record.quoted) this.terms = terms;
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    // Whatever differs from any terms that may hold by then, since an update on its way may yet be refused.
    const earlier = [this.terms, ...this.#updates.values()];
    const isNew = (read) => earlier.some((each) => differ(read(each), read(terms)));
    const update = Object.fromEntries(["model", "quoting"].filter((name) => isNew((each) => each[name])).map((name) => [name, terms[name]]));
    for (const name of MARKET_TERMS.filter((each) => isNew(({ market }) => market[each]))) {
      (update.market ??= {})[name] = terms.market[name] ?? (name === "fx_rate" ? 1 : null);
    }
    if (this.state === "live") this.#enter("live");
    if (Object.keys(update).length === 0) return;
    this.#updates.set((this.#updateCount += 1), terms);
    this.#send("update", update);
  }

  #feed(ticks) {
    for (const tick of ticks) this.#send("tick", tickFields(tick));
    this.#unchecked.push(...ticks);
  }

  #beat() {
    if (this.state !== "live") return;
    if (!this.isSettled) this.#beatsWaited += 1;
    if (this.isWaiting) this.onChange();
    if (this.isWaiting || this.isPaused || this.hasEnded) return;
    const ticks = this.feed.advance(this.speed * BEAT_MILLISECONDS);
    if (ticks) this.#feed(ticks);
    else {
      this.hasEnded = true;
      this.onChange();
    }
  }

  skip() {
    if (this.state === "live") this.#feed(this.feed.skip());
  }

  #markChecked(count) {
    for (const tick of this.#unchecked.splice(0, count)) this.record.takeChecked(tick);
    this.#checkedCount += count;
  }

  #take(message) {
    if (message.type === "error") return this.#takeError(message);
    if (message.type === "knock_out") {
      // The tick that caused it has been checked, and so have all before it.
      const moment = Date.parse(message.time);
      if (moment > this.record.checked.moment) this.#markChecked(this.#unchecked.findIndex((tick) => tick.moment >= moment) + 1);
      this.record.takeKnockOut(message);
      return this.onChange();
    }
    this.#markChecked(Math.max(message.ticks - this.#checkedCount, 0));
    this.record.takeQuotes(message);
    this.#beatsWaited = this.#attempts = 0;
    for (const [number, terms] of this.#updates) {
      if (number > message.update) break;
      this.terms = terms;
      this.#updates.delete(number);
    }
    for (const warning of message.warnings) this.warnings.set(warning.code, warning);
    return this.#enter("live", this.state === "live" ? this.problem : null);
  }

  #takeError({ errors, status, refused, update }) {
    const problem = new Problem(errors, status);
    if (refused === "update") {
      this.#updates.delete(update);
      this.#enter(this.state, problem);
    } else if (status === 503) this.#tryAgain(problem);
    else this.#fail(problem);
  }
}
