// The page's record of a live book: its rows, their last quotes, and their knock-outs.
//
// A hit is `{id, time, spot, worst, strike, barrier, unwind_ends, direction, position, hedge}`. `worst` is the worst price
// in its unwind window so far, and `hedge` the units of the underlying to sell, or if negative to buy.

import { unplacedText } from "../ui/wording.js";

const MAX_PATH_TICKS = 300;

export const timestampOf = (moment) => new Date(moment).toISOString();

/** The stream needs unique ids, which a list need not have. A row with none is named by its terms. */
function namesOf({ id, direction, strike }) {
  const seen = new Map();
  return strike.map((level, place) => {
    const name = String(id?.[place] ?? `${direction[place]} ${level}`);
    seen.set(name, (seen.get(name) ?? 0) + 1);
    return seen.get(name) > 1 ? `${name} #${seen.get(name)}` : name;
  });
}

/** Every column as a list, where a request may give one value for all rows. */
function columnsOf(turbos) {
  const count = Object.values(turbos).find(Array.isArray)?.length ?? 1;
  const listOf = (column) => (Array.isArray(column) ? column : new Array(count).fill(column ?? null));
  return Object.fromEntries(Object.entries({ position: null, barrier: null, ...turbos }).map(([name, column]) => [name, listOf(column)]));
}

export class BookRecord {
  /** By the row's name, oldest first. It may hold rows of other books, which play no part here. */
  hits = new Map();
  /** A row's own `spread` and `bid_only`, by its name. */
  margins = new Map();
  path = [];
  quoted = null;
  totals = null;
  /** Why a row has no price, by its place. */
  errors = new Map();
  /** Counts changes of state and of level, after which a view must pick its rows again. */
  revision = 0;
  /** The trading day whose levels are on show. */
  levelsDay = "";

  /** `hours` is null for a book with no calendar. `checked` is the last tick that was checked against the barriers. */
  constructor(turbos, hours, checked) {
    this.turbos = columnsOf(turbos);
    this.names = namesOf(this.turbos);
    this.places = new Map(this.names.map((name, place) => [name, place]));
    Object.assign(this, { hours, checked, count: this.names.length });
    this.hasPositions = this.turbos.position.some((position) => position !== null);
    this.strikes = [...this.turbos.strike];
    this.barriers = this.turbos.barrier.map((barrier, place) => barrier ?? this.strikes[place]);
    [this.bids, this.asks, this.states] = [0, 1, 2].map(() => new Array(this.count).fill(null));
  }

  sideOf(place) {
    return this.turbos.direction[place] === "long" ? 1 : -1;
  }

  /** A timestamp as the exchange's clock shows it. */
  clock(timestamp) {
    if (!timestamp || !this.hours) return timestamp ?? "";
    const { day, time } = this.hours.clock(Date.parse(timestamp));
    return `${day} ${time}`;
  }

  /** The same as a timestamp, in the exchange's zone. */
  localTime(timestamp) {
    return timestamp && this.hours ? `${this.clock(timestamp).replace(" ", "T")}${this.hours.clock(Date.parse(timestamp)).offset}` : timestamp;
  }

  hasOwnMargins(place) {
    return this.margins.has(this.names[place]);
  }

  /** The hits of this book's rows, oldest first. */
  get knockOuts() {
    return [...this.hits.values()].filter(({ id }) => this.places.has(id));
  }

  /** The `turbos` of a request, with the rows as they stand at the last tick that was checked. */
  columns() {
    const columns = { ...this.turbos, id: this.names };
    const set = (name, id, value) => {
      if (columns[name] === this.turbos[name]) columns[name] = [...(this.turbos[name] ?? this.names.map(() => null))];
      columns[name][this.places.get(id)] = value;
    };
    for (const { id, time, worst, strike, barrier } of this.knockOuts) {
      // The server tells from the time whether a window is open. After a fresh start the clock may stand before a hit,
      // whose window is then taken as over.
      const hasWindow = Date.parse(time) <= this.checked.moment && this.turbos.unwind?.[this.places.get(id)];
      const terms = { touched: true, strike, barrier, knock_out_spot: worst, knock_out_time: hasWindow ? time : null };
      for (const [name, value] of Object.entries(terms)) set(name, id, value);
    }
    for (const [id, terms] of this.margins) {
      if (this.places.has(id)) for (const [name, value] of Object.entries(terms)) set(name, id, value);
    }
    return columns;
  }

  /** Takes a tick that the server has checked against the barriers. Returns whether it made a worst price worse. */
  takeChecked(tick) {
    this.checked = tick;
    const spots = this.hours?.isOpen(tick.moment) ? [tick.spot] : [];
    let hasWorsened = false;
    for (const hit of this.hits.values()) {
      const isOpen = hit.unwind_ends && Date.parse(hit.time) <= tick.moment && tick.moment <= Date.parse(hit.unwind_ends);
      if (!isOpen || !this.places.has(hit.id)) continue;
      const side = this.sideOf(this.places.get(hit.id));
      for (const price of [...spots, side > 0 ? tick.low : tick.high]) {
        if (price && side * price < side * hit.worst) [hit.worst, hasWorsened] = [price, true];
      }
    }
    return hasWorsened;
  }

  /** Notes a hit, and adds what the row's terms say of it. */
  takeHit(hit) {
    const place = this.places.get(hit.id);
    if (place === undefined) return void this.hits.set(hit.id, hit);
    const { direction, position, ratio, parity } = this.turbos;
    const units = (ratio?.[place] ?? 1) / (parity?.[place] ?? 1);
    const hedge = position[place] === null ? null : Number((-position[place] * units * this.sideOf(place)).toPrecision(12));
    this.hits.set(hit.id, { ...hit, direction: direction[place], position: position[place], hedge });
    [this.strikes[place], this.barriers[place]] = [hit.strike, hit.barrier];
    // No ask may stand for a dead product, even until the next quotes.
    [this.states[place], this.bids[place], this.asks[place]] = ["knocked_out", null, null];
    this.revision += 1;
  }

  takeKnockOut({ id, time, spot, strike, barrier, unwind_ends: ends }) {
    id.forEach((name, index) => {
      this.takeHit({ id: String(name), time, spot, worst: spot, strike: strike[index], barrier: barrier[index], unwind_ends: ends[index] });
    });
  }

  revive(name) {
    const place = this.places.get(name);
    this.hits.delete(name);
    [this.strikes[place], this.barriers[place]] = [this.turbos.strike[place], this.turbos.barrier[place] ?? this.turbos.strike[place]];
    this.levelsDay = "";
    this.revision += 1;
  }

  takeQuotes({ id, price, bid = price, ask, state, errors, totals, spot, valuation_time: time }) {
    id.forEach((name, index) => {
      const place = this.places.get(String(name));
      if (place === undefined) return;
      if (this.states[place] !== state[index]) this.revision += 1;
      [this.bids[place], this.asks[place], this.states[place]] = [bid?.[index] ?? null, ask?.[index] ?? null, state[index]];
      if (this.errors.size) this.errors.delete(place);
    });
    for (const error of errors) this.errors.set(this.places.get(String(id[error.row])), unplacedText(error));
    this.totals = totals ?? null;
    this.quoted = { spot, time, moment: Date.parse(time) };
    this.path = [...this.path.slice(1 - MAX_PATH_TICKS), spot];
  }

  /** For display, from the answer of `/v1/books/roll`. The stream rolls its own levels without saying to what. */
  takeLevels({ strike, barrier }) {
    for (let place = 0; place < this.count; place += 1) {
      if (!this.hits.has(this.names[place])) [this.strikes[place], this.barriers[place]] = [strike[place], barrier?.[place] ?? strike[place]];
    }
    this.revision += 1;
  }
}
