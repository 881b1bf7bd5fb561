// The page's own record of a live book: its rows, their last quotes, and the knock-outs that it was told of.

const MOST_PATH_TICKS = 300;

export const timestampOf = (moment) => new Date(moment).toISOString();

/** The stream needs unique ids, which a list need not have. A row's place serves, and needs no look-up. */
const places = (count) => Array.from({ length: count }, (_, place) => place);

export class BookRecord {
  /** Newest last: `{moment, spot, places, units}`. */
  knockOuts = [];
  path = [];
  totals = null;
  /** Why a row has no price, by its place. */
  errors = new Map();
  /** Counts changes of state and of level, after which a view must pick its rows again. */
  revision = 0;
  #windows = [];
  #texts = new Map();

  constructor(turbos, hours, first) {
    const count = turbos.strike.length;
    const filled = (value) => new Array(count).fill(value);
    const { day } = hours.at(first.moment);
    Object.assign(this, { count, hours, first, checked: first, quoted: null });
    this.names = places(count).map((place) => String(turbos.id?.[place] ?? `row ${place + 1}`));
    this.turbos = {
      ...structuredClone(turbos),
      id: places(count),
      // So that the rows roll from the same day for the stream, for a new stream and for the risk report.
      terms_as_of: (turbos.terms_as_of ?? filled(null)).map((given) => given ?? day),
    };
    this.hasPositions = Boolean(turbos.position?.some((position) => position !== null));
    [this.strikes, this.barriers] = [[...turbos.strike], [...turbos.barrier]];
    [this.bids, this.asks, this.states] = [filled(null), filled(null), filled(null)];
  }

  sideOf(place) {
    return this.turbos.direction[place] === "long" ? 1 : -1;
  }

  #set(name, place, value) {
    (this.turbos[name] ??= new Array(this.count).fill(name === "touched" ? false : null))[place] = value;
    this.#texts.delete(name);
  }

  /** A request with the rows as they stand. A large book's text is kept by column, since few columns change. */
  request(fields) {
    const columns = Object.entries(this.turbos).map(([name, column]) => {
      if (!this.#texts.has(name)) this.#texts.set(name, new Blob([`"${name}":${JSON.stringify(column)}`]));
      return this.#texts.get(name);
    });
    const parts = [`${JSON.stringify(fields).slice(0, -1)},"turbos":{`, ...columns.flatMap((text) => [",", text]).slice(1), "}}"];
    return new Blob(parts, { type: "application/json" });
  }

  /** For each tick that the server has checked against the barriers, in order. */
  takeChecked(tick) {
    this.checked = tick;
    this.path.push(tick.spot);
    if (this.path.length > MOST_PATH_TICKS) this.path.shift();
    const spots = this.hours.isOpen(tick.moment) ? [tick.spot] : [];
    this.#windows = this.#windows.filter(({ end }) => tick.moment <= end);
    for (const { place } of this.#windows) {
      const side = this.sideOf(place);
      for (const price of [...spots, side > 0 ? tick.low : tick.high]) {
        if (price && side * price < side * this.turbos.knock_out_spot[place]) this.#set("knock_out_spot", place, price);
      }
    }
  }

  takeKnockOut({ id, time, spot, strike, barrier }) {
    const moment = Date.parse(time);
    let units = 0;
    id.forEach((place, index) => {
      const terms = { touched: true, strike: strike[index], barrier: barrier[index], knock_out_spot: spot };
      const unwind = this.turbos.unwind?.[place];
      if (unwind) {
        terms.knock_out_time = time;
        this.#windows.push({ place, end: this.hours.windowEnd(moment, unwind) });
      }
      for (const [name, value] of Object.entries(terms)) this.#set(name, place, value);
      [this.strikes[place], this.barriers[place]] = [strike[index], barrier[index]];
      // No ask may stand for a dead product, even until the next quotes.
      [this.states[place], this.bids[place], this.asks[place]] = ["knocked_out", null, null];
      units -= (this.turbos.position?.[place] ?? 0) * this.turbos.ratio[place] * this.sideOf(place);
    });
    this.knockOuts.push({ moment, spot, places: id, units });
    this.revision += 1;
  }

  takeQuotes({ id, bid, ask, state, errors, totals, spot, valuation_time: time }) {
    for (let index = 0; index < id.length; index += 1) {
      const place = id[index];
      if (this.states[place] !== state[index]) this.revision += 1;
      this.bids[place] = bid[index];
      this.asks[place] = ask[index];
      this.states[place] = state[index];
      if (this.errors.size) this.errors.delete(place);
    }
    for (const { row, field, message } of errors) this.errors.set(id[row], `${field}: ${message}`);
    this.totals = totals ?? null;
    this.quoted = { spot, moment: Date.parse(time) };
  }

  /** For display, from the answer of `/v1/books/roll`. The server rolls its own. */
  takeLevels({ strike, barrier }) {
    for (let place = 0; place < this.count; place += 1) {
      if (!this.turbos.touched?.[place]) [this.strikes[place], this.barriers[place]] = [strike[place], barrier[place]];
    }
    this.revision += 1;
  }
}
