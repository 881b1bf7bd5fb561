// Where ticks come from. A feed has its `last` tick, and `advance(milliseconds)` gives the next ones, or null at its end.
// A tick is `{moment, spot}`, and from a file also has its `index` and perhaps `low` and `high`.

const SESSIONS_A_YEAR = 252;
const WEEKEND_MILLISECONDS = 48 * 3600 * 1000;
/** Beats for which a feed rests at a close, so that the eye can take in the night's risk before the gap. */
const CLOSED_BEATS = 12;
const SKIP_LEAD_MILLISECONDS = 10_000;
/** A burst from a file is spread over beats, so that no frame is spent on sending it. */
const MAX_TICKS_A_BEAT = 500;

const normal = () => Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
const nearTerm = (volatility) => (Array.isArray(volatility) ? volatility[0].value : volatility);

/** Lognormal steps with no drift, at the model's nearest volatilities. It shows the desk at work and predicts nothing. */
export class Walk {
  label = "Made-up random walk";
  #rested = 0;

  /** `settings()` gives the `model`, and the `gap` if one is set. */
  constructor(last, hours, settings) {
    Object.assign(this, { last, hours, settings });
  }

  #move(moment, factor) {
    const spot = this.last.spot * factor;
    this.last = { moment, spot: Number(spot < 100 ? spot.toPrecision(6) : spot.toFixed(2)) };
    return [this.last];
  }

  #gap(closed, next) {
    const { model, gap } = this.settings();
    if (next.day === closed.day) return 1;
    if (gap !== undefined) return 1 + gap;
    const { volatility, weekend_volatility: weekend, jump } = model.overnight;
    const annual = nearTerm((next.start - closed.end > WEEKEND_MILLISECONDS ? weekend : null) ?? volatility);
    const jumped = jump && Math.random() < jump.probability ? jump.mean + jump.std * normal() : 0;
    return Math.exp((annual / Math.sqrt(SESSIONS_A_YEAR)) * normal() + jumped);
  }

  advance(milliseconds) {
    const { moment } = this.last;
    const session = this.hours.at(moment);
    if (moment < session.end) {
      const until = Math.min(moment + Math.round(milliseconds), session.end);
      const years = (until - moment) / session.length / SESSIONS_A_YEAR;
      return this.#move(until, Math.exp(nearTerm(this.settings().model.volatility) * Math.sqrt(years) * normal()));
    }
    if ((this.#rested += 1) < CLOSED_BEATS) return [];
    this.#rested = 0;
    const next = this.hours.after(moment);
    return next ? this.#move(next.start, this.#gap(session, next)) : null;
  }

  skip() {
    const { moment } = this.last;
    const left = this.hours.at(moment).end - moment - SKIP_LEAD_MILLISECONDS;
    return left > 0 ? this.advance(left) : [];
  }
}

/** Every tick of a file is sent, at any speed. Only waiting is cut short. */
export class Replay {
  #rested = 0;

  constructor(last, hours, { name, all }) {
    Object.assign(this, { label: `Replay of ${name}`, last, hours, all, clock: last.moment });
  }

  advance(milliseconds) {
    const next = () => this.all[this.last.index + 1];
    if (!next()) return null;
    this.clock += milliseconds;
    if ((this.#rested += 1) >= CLOSED_BEATS) this.clock = Math.max(this.clock, next().moment);
    const ticks = [];
    while (next()?.moment <= this.clock && ticks.length < MAX_TICKS_A_BEAT) {
      ticks.push((this.last = next()));
      this.#rested = 0;
    }
    return ticks;
  }

  skip() {
    this.clock = Math.max(this.clock, this.hours.at(this.last.moment).end - SKIP_LEAD_MILLISECONDS);
    return [];
  }
}
