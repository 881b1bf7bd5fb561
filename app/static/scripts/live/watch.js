// A shared book that another program feeds, and that the page follows without changing it.

import { asProblem, Problem, problemOf } from "../core/problem.js";
import { hoursOf } from "../market/hours.js";
import { BookRecord } from "./record.js";
import { Connection } from "./socket.js";

/** A snapshot holds the whole book, so edits that come faster than this share one. */
const MIN_SNAPSHOT_MILLISECONDS = 1000;
/** Ticks change the exchange rate and the worst prices, which only a snapshot tells. */
const MAX_SNAPSHOT_MILLISECONDS = 30_000;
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
  snapshotCount = 0;
  #update = 0;
  #snapshotAt = 0;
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
    this.send("watch", { encoding: "json" });
  }

  #beat() {
    if (this.state !== "live" || this.isClosed) return;
    const isOld = this.#quotedAt - this.#snapshotAt > MAX_SNAPSHOT_MILLISECONDS;
    if (this.isBehind || isOld) {
      [this.isBehind, this.#snapshotAt] = [false, performance.now()];
      this.send("snapshot");
    }
    this.onChange();
  }

  async #takeSnapshot({ request, update }) {
    const { market, turbos } = request;
    const hours = market.calendar ? await hoursOf(market, this.signal) : null;
    const record = new BookRecord(turbos, hours, { moment: Date.parse(market.valuation_time), spot: market.spot });
    for (const hit of hitsIn(record, this.record?.hits)) record.takeHit(hit);
    record.path = this.record?.path ?? [];
    this.firstSpot ??= market.spot;
    Object.assign(this, { record, opening: request, isBehind: false, snapshotCount: this.snapshotCount + 1 });
    [this.#update, this.#snapshotAt] = [update, performance.now()];
  }

  #takeQuotes(message) {
    this.record.takeQuotes(message);
    this.record.checked = this.record.quoted;
    this.isBehind ||= message.update > this.#update;
    [this.isClosed, this.#quotedAt] = [false, performance.now()];
    this.takeStanding(message);
  }

  #takeError({ code, held, errors, status, refused }) {
    if (code === "suspect_tick") return this.noteHeld(held);
    if (code === "not_shared") return this.tryAgain(problemOf(`No book is shared as ${this.book} just now.`));
    const problem = new Problem(errors, status);
    if (problem.isPassing && !refused) return this.warnings.set("owner", { message: `The server could not price a tick. ${problem.message}` });
    if (refused === "watch") return problem.isPassing ? this.tryAgain(problem) : this.fail(problem);
    return this.warnings.set("owner", { message: `The server refused a message of the book's owner. ${problem.message}` });
  }

  async #takeInTurn(message) {
    if (this.state === "stopped") return;
    if (message.type === "snapshot") await this.#takeSnapshot(message);
    if (message.type === "error") this.#takeError(message);
    if (message.type === "closed") this.isClosed = true;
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
