// A shared book that another program feeds, and that the page follows without changing it.

import { asProblem, Problem, problemOf } from "../core/problem.js";
import { hoursOf } from "../market/hours.js";
import { unplacedText } from "../ui/wording.js";
import { BookRecord } from "./record.js";
import { Connection } from "./socket.js";

/** A snapshot holds the whole book, so edits that come faster than this share one. */
const MIN_SNAPSHOT_MILLISECONDS = 1000;
/** Ticks change the exchange rate and the worst prices, which only a snapshot tells. */
const MAX_SNAPSHOT_MILLISECONDS = 30_000;
/** Quotes skip ticks in a burst, so they may miss the worst price of an open unwind window. */
const UNWINDING_SNAPSHOT_MILLISECONDS = 5000;
/** The page cannot tell a quiet feed from a dead one, and dims the quotes after this long. */
export const QUIET_SECONDS = 30;

/** The hits of rows that a snapshot gives as `touched`. It has no time for a hit whose window is over. */
function hitsIn({ names, turbos, strikes, barriers }, earlier) {
  return names.flatMap((id, place) => {
    if (!turbos.touched?.[place]) return [];
    const worst = turbos.knock_out_spot?.[place] ?? barriers[place];
    const time = turbos.knock_out_time?.[place] ?? null;
    const hit = { id, time, spot: worst, strike: strikes[place], barrier: barriers[place], unwind_ends: null };
    return [{ ...hit, ...earlier?.get(id), worst }];
  });
}

export class Watch extends Connection {
  record = null;
  /** The owner has gone, and the book resumes when its name is opened again. */
  isClosed = false;
  /** The owner has edited the book since the last snapshot. */
  isBehind = false;
  /** The server could not price the last tick, so the quotes are those of an earlier one. */
  isUnpriced = false;
  snapshotCount = 0;
  /** The last snapshot's counts, its `moment` on the book's clock, and when it came on the page's. */
  #snapshot = { update: 0, ticks: 0, moment: NaN, cameAt: 0 };
  #isSnapshotAsked = false;
  #hasNewTicks = false;
  #quotedAt = 0;
  /** Messages wait here while a snapshot's hours are fetched, so that they are taken in order. */
  #turn = Promise.resolve();

  constructor(book, onChange) {
    super(book, onChange);
    this.label = `Shared book ${book}`;
    const beat = setInterval(() => this.#beat(), MIN_SNAPSHOT_MILLISECONDS);
    this.signal.addEventListener("abort", () => clearInterval(beat));
  }

  get isQuiet() {
    return performance.now() - this.#quotedAt > 1000 * QUIET_SECONDS;
  }

  get market() {
    const { spot, time } = this.record.quoted;
    return { ...this.opening.market, spot, valuation_time: time, low: undefined, high: undefined };
  }

  greet() {
    this.#isSnapshotAsked = false;
    this.send("watch", { encoding: "json" });
  }

  #beat() {
    if (this.state !== "live" || this.isClosed) return;
    const isUnwinding = this.record.knockOuts.some(({ unwind_ends: ends }) => Date.parse(ends) >= this.#snapshot.moment);
    const isOld = performance.now() - this.#snapshot.cameAt > (isUnwinding ? UNWINDING_SNAPSHOT_MILLISECONDS : MAX_SNAPSHOT_MILLISECONDS);
    if (!this.#isSnapshotAsked && (this.isBehind || (isOld && this.#hasNewTicks))) {
      this.#isSnapshotAsked = true;
      this.send("snapshot");
    }
    this.onChange();
  }

  async #takeSnapshot({ request, update, ticks }) {
    const { market, turbos } = request;
    const hours = market.calendar ? await hoursOf(market, this.signal) : null;
    const record = new BookRecord(turbos, hours, { moment: Date.parse(market.valuation_time), spot: market.spot });
    const hits = hitsIn(record, this.record?.hits);
    if (this.#isSnapshotAsked) {
      const { path, strikes, barriers, levelsDay } = this.record;
      // Unedited rows keep their rolled levels, which would otherwise fall back to the listed ones for a moment.
      const areRowsSame = update === this.#snapshot.update && record.count === strikes.length;
      Object.assign(record, { path }, areRowsSame && { strikes, barriers, levelsDay });
    } else this.#startAfresh(request);
    for (const hit of hits) record.takeHit(hit);
    Object.assign(this, { record, opening: request, isBehind: false, snapshotCount: this.snapshotCount + 1 });
    this.#snapshot = { update, ticks, moment: record.checked.moment, cameAt: performance.now() };
    [this.#isSnapshotAsked, this.#hasNewTicks] = [false, false];
  }

  /** A snapshot that comes unasked may be of another book, to which nothing that was said of the last applies. */
  #startAfresh({ market }) {
    this.warnings.clear();
    this.firstSpot = market.spot;
  }

  #takeQuotes(message) {
    this.record.takeQuotes(message);
    this.record.takeChecked(this.record.quoted);
    this.isBehind ||= message.update > this.#snapshot.update;
    this.#hasNewTicks ||= message.ticks > this.#snapshot.ticks;
    [this.isClosed, this.isUnpriced, this.#quotedAt] = [false, false, performance.now()];
    if (message.bid || message.price) this.warnings.delete("no_prices");
    else this.warnings.set("no_prices", { message: "The book's owner asks for neither prices nor bids and asks, so there are none to show." });
    this.takeStanding(message);
  }

  #takeError({ code, held, errors, status, refused }) {
    if (code === "suspect_tick") return this.noteHeld(held);
    if (code === "not_shared") return this.tryAgain(problemOf(`No book is shared as ${this.book} just now.`));
    const problem = new Problem(errors, status);
    if (!refused) return void (this.isUnpriced = true);
    if (refused === "snapshot") return this.tryAgain(problem);
    if (refused === "watch") return problem.isPassing ? this.tryAgain(problem) : this.fail(problem);
    const time = this.record?.clock(this.record.quoted?.time);
    const reasons = errors.map(unplacedText).join(" ");
    return this.warnings.set("owner", { message: `The server refused the owner's ${refused}${time ? ` after ${time}` : ""}. ${reasons}` });
  }

  async #takeInTurn(message) {
    if (this.state === "stopped") return;
    if (message.type === "snapshot") await this.#takeSnapshot(message);
    if (message.type === "error") this.#takeError(message);
    if (message.type === "closed") [this.isClosed, this.#isSnapshotAsked] = [true, false];
    if (message.type === "knock_out") this.record?.takeKnockOut(message);
    if (message.type === "quotes" && this.record) this.#takeQuotes(message);
    this.onChange();
  }

  take(message) {
    this.#turn = this.#turn
      .then(() => this.#takeInTurn(message))
      .catch((error) => {
        if (this.signal.aborted) return;
        this.record = null;
        this.tryAgain(asProblem(error));
      });
  }
}
