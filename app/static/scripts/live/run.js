// A book that the page feeds. It sends the ticks, keeps the ledger, and after a drop opens the book where it was.

import { Problem, problemOf } from "../core/problem.js";
import { textOf } from "../core/section.js";
import { store } from "../core/store.js";
import { Replay, Walk } from "./feeds.js";
import { BookRecord, timestampOf } from "./record.js";
import { Connection } from "./socket.js";

/** Five ticks a second: an eye can still follow a flash. */
const BEAT_MILLISECONDS = 200;
/** The feed waits while the server is this many beats behind, as it is during the solve for a new day. */
const MAX_BEATS_AHEAD = 10;

function tickFields({ moment, spot, low, high }) {
  return { spot, valuation_time: timestampOf(moment), low: low ?? undefined, high: high ?? undefined };
}

export class Run extends Connection {
  isPaused = false;
  hasEnded = false;
  /** Ticks that no quotes have covered yet, as `{tick, number, isHeld, isChecked}`. Numbers count from the `open`. */
  #sent = [];
  #sentCount = 0;
  /** How many ticks the server had taken by its last quotes. */
  #takenCount = 0;
  /** Since the first tick that no quotes have followed. */
  #beatsWaited = 0;

  /** `terms` and `course` are the values of those results. The run goes on from the ledger's last tick. */
  constructor(terms, course, onChange) {
    super(terms.opening.book ?? "desk", onChange);
    const { start, hours, file } = course;
    const last = store.get("run.last") ?? start.first;
    const { turbos } = terms.list;
    // The rows roll from the same day for this stream, for a later one and for the risk report.
    const days = turbos.strike.map((_, place) => turbos.terms_as_of?.[place] ?? hours.termsDay);
    this.record = new BookRecord({ ...turbos, terms_as_of: days }, hours, last);
    for (const hit of store.get("run.hits") ?? []) this.record.takeHit(hit);
    this.record.margins = new Map(store.get("run.margins"));
    this.feed = file ? new Replay(last, hours, file) : new Walk(last, hours, () => ({ ...this.opening, gap: this.terms.gap }));
    Object.assign(this, { terms, course, opening: terms.opening, firstSpot: start.first.spot, label: this.feed.label });
    const beat = setInterval(() => this.#beat(), BEAT_MILLISECONDS);
    this.signal.addEventListener("abort", () => clearInterval(beat));
  }

  get isSettled() {
    return this.#sent.every(({ isHeld }) => isHeld);
  }

  /** The server is solving, or the connection has died without a word. */
  get isWaiting() {
    return this.#beatsWaited >= MAX_BEATS_AHEAD;
  }

  /** The market at the last tick that was checked. */
  get market() {
    return { ...this.opening.market, ...tickFields(this.record.checked) };
  }

  /** Opens the book at the last tick that was checked, with its knock-outs. Later ticks follow again, so none is missed. */
  greet() {
    const halted = store.get("run.halted");
    this.send("open", { ...this.opening, market: this.market, fields: ["bid", "ask"], turbos: this.record.columns(), halted });
    const unchecked = this.#sent.slice(this.#sent.findLastIndex(({ isChecked }) => isChecked) + 1);
    [this.#sent, this.#sentCount, this.#takenCount] = [[], 0, 0];
    this.#feed(unchecked.map(({ tick }) => tick));
  }

  #feed(ticks) {
    for (const tick of ticks) {
      this.send("tick", tickFields(tick));
      this.#sent.push({ tick, number: (this.#sentCount += 1) });
    }
  }

  #beat() {
    if (this.state !== "live") return;
    if (!this.isSettled) this.#beatsWaited += 1;
    if (this.isWaiting) this.onChange();
    if (this.isWaiting || this.isPaused || this.hasEnded) return;
    const ticks = this.feed.advance(Number(textOf("live.speed")) * BEAT_MILLISECONDS);
    if (ticks) this.#feed(ticks);
    else {
      this.hasEnded = true;
      this.onChange();
    }
  }

  skip() {
    if (this.state === "live") this.#feed(this.feed.skip());
  }

  halt(isHalted) {
    store.set({ "run.halted": isHalted || undefined });
    this.send("update", { halted: isHalted });
  }

  /** Gives a row its own `spread` and `bid_only`. With neither, it has those of the list again. */
  setMargins(name, { spread, isBidOnly }) {
    const { turbos, places, margins } = this.record;
    const listed = { spread: turbos.spread?.[places.get(name)] ?? null, bid_only: turbos.bid_only?.[places.get(name)] ?? false };
    const terms = { spread: spread ?? listed.spread, bid_only: isBidOnly };
    if (terms.spread === listed.spread && terms.bid_only === listed.bid_only) margins.delete(name);
    else margins.set(name, terms);
    store.set({ "run.margins": [...margins] });
    this.send("update", { set: { id: [name], spread: [terms.spread], bid_only: [terms.bid_only] } });
  }

  revive(name) {
    const { turbos, places } = this.record;
    this.record.revive(name);
    this.#keep(true);
    // A row that was opened as hit has the levels of its hit, and needs those of the list again, with their day.
    const levels = Object.fromEntries(["strike", "barrier", "terms_as_of"].map((column) => [column, [turbos[column][places.get(name)]]]));
    this.send("update", { revive: [name], set: { id: [name], ...levels } });
  }

  #keep(haveHitsChanged) {
    store.set({ "run.last": this.record.checked, ...(haveHitsChanged && { "run.hits": [...this.record.hits.values()] }) });
  }

  /** Returns whether any worst price changed. */
  #check(entries) {
    const fresh = entries.filter(({ isChecked }) => !isChecked);
    for (const entry of fresh) entry.isChecked = true;
    return fresh.map(({ tick }) => this.record.takeChecked(tick)).includes(true);
  }

  #takeKnockOut(message) {
    // The tick that caused it has been checked, and so have all before it but a dropped one.
    const moment = Date.parse(message.time);
    const cause = moment > this.record.checked.moment ? this.#sent.findIndex(({ tick }) => tick.moment >= moment) : -1;
    this.#check(this.#sent.filter(({ isHeld }, place) => place === cause || (place < cause && !isHeld)));
    this.record.takeKnockOut(message);
    this.#keep(true);
    this.onChange();
  }

  #takeQuotes(message) {
    this.record.takeQuotes(message);
    const decided = message.ticks_read - (message.suspect ? 1 : 0);
    const covered = this.#sent.splice(0, this.#sent.findLastIndex(({ number }) => number <= decided) + 1);
    // The server counts no tick that it held and then dropped.
    const dropped = covered.filter(({ isHeld }) => isHeld).slice(0, covered.length - (message.ticks - this.#takenCount));
    this.#keep(this.#check(covered.filter((entry) => !dropped.includes(entry))));
    [this.#takenCount, this.#beatsWaited] = [message.ticks, 0];
    this.takeStanding(message);
  }

  #takeError({ code, held, ticks_read: read, errors, status }) {
    if (code === "suspect_tick") {
      this.#sent.find(({ number }) => number === read).isHeld = true;
      return this.noteHeld(held);
    }
    // The name may still be held by this page's own last connection.
    if (code === "name_taken") return this.tryAgain(problemOf(`Another connection shares a book as ${this.book}. Close it, or share under another name.`));
    const problem = new Problem(errors, status);
    return problem.isPassing ? this.tryAgain(problem) : this.fail(problem);
  }

  take(message) {
    if (message.type === "quotes") this.#takeQuotes(message);
    if (message.type === "knock_out") this.#takeKnockOut(message);
    if (message.type === "error") this.#takeError(message);
  }
}
