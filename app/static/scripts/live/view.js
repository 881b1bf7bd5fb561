// Paints a run, once a frame at most, however many messages came.

import { downloadCsv } from "../csv.js";
import { byId, element, figure, warningList } from "../dom.js";
import { amount, count, counted, level, signed, significant } from "../format.js";
import { MINUTE } from "../times.js";
import { QuotesTable } from "./quotes-table.js";
import { RiskView } from "./risk.js";

const LISTED_KNOCK_OUTS = 50;
const NAMED_ROWS = 2;
/** In a larger book, the rows around the spot are soon all dead. */
const CROWDED_ROWS = 1000;
/** Every row rolls here, since the page gives each its day. */
const UNSAID_WARNINGS = ["terms_rolled"];

const FIGURES = [
  ["value", "Value", "of the positions", ({ totals }) => amount(totals?.value)],
  ["hedge", "Hedge", "units, for zero delta", ({ totals }) => amount(totals?.hedge)],
  ["gamma", "Gamma", "delta per point", ({ totals }) => significant(totals?.gamma, 3)],
  ["mean_gap_loss", "Mean gap loss", "tonight", ({ night }) => amount(night?.mean_gap_loss)],
  ["value_at_risk", "Value at risk", "tonight, 99%", ({ night }) => amount(night?.value_at_risk)],
  ["expected_shortfall", "Expected shortfall", "tonight, 99%", ({ night }) => amount(night?.expected_shortfall)],
];

function hoursText(hours, moment) {
  const { end, close } = hours.at(moment);
  if (moment >= end) return end < close ? "lunch break" : "closed";
  const minutes = Math.ceil((close - moment) / MINUTE);
  return `closes in ${minutes >= 60 ? `${Math.floor(minutes / 60)} h ` : ""}${minutes % 60} min`;
}

function paintTape({ record, feed }) {
  const { hours, path, first, quoted } = record;
  const { day, time, offset } = hours.clock(quoted.moment);
  const change = 100 * (quoted.spot / first.spot - 1);
  byId("live-spot").textContent = level(quoted.spot);
  byId("live-change").textContent = `${signed(change, 2)}% since the start`;
  byId("live-change").className = change < 0 ? "down" : "up";
  byId("live-clock").textContent = `${day} ${time} ${offset}`;
  byId("live-hours").textContent = hoursText(hours, quoted.moment);
  byId("live-hours").classList.toggle("alive", quoted.moment < hours.at(quoted.moment).end);
  byId("live-source").textContent = feed.label;
  const [low, high] = [Math.min(...path), Math.max(...path)];
  const points = path.map((spot, index) => `${index / (path.length - 1 || 1)},${(high - spot) / (high - low || 1)}`);
  byId("live-path").setAttribute("points", points.join(" "));
}

function knockOutRow(record, { moment, spot, places, units }) {
  const { day, time } = record.hours.clock(moment);
  const more = places.length > NAMED_ROWS ? ` and ${count(places.length - NAMED_ROWS)} more` : "";
  const cells = [
    `${day.slice(5)} ${time}`,
    level(spot),
    units ? `${units > 0 ? "sell" : "buy"} ${amount(Math.abs(units))}` : "",
    places.slice(0, NAMED_ROWS).map((place) => record.names[place]).join(", ") + more,
  ];
  return element("tr", {}, cells.map((cell, column) => element("td", { class: column === 3 ? "text" : null }, cell)));
}

function knockOutLines({ knockOuts, names, turbos, hours }) {
  return knockOuts.flatMap(({ moment, spot, places }) => {
    const { day, time, offset } = hours.clock(moment);
    return places.map((place) => ({
      id: names[place],
      time: `${day}T${time}${offset}`,
      spot,
      ...Object.fromEntries(["direction", "strike", "barrier", "position"].map((name) => [name, turbos[name]?.[place]])),
    }));
  });
}

/** The fewest decimals that show every multiple of the tick size. */
function digitsOf(tickSize) {
  if (tickSize === "hkex") return 3;
  return [0, 1, 2, 3, 4, 5, 6, 7].find((digits) => Number(tickSize.toFixed(digits)) === tickSize) ?? 8;
}

export class LiveView {
  #run = null;
  #notices = [];
  #frame = 0;
  #warned = "";
  #listed = 0;
  #knockOuts = element("tbody");
  #table = new QuotesTable(() => this.repaint());
  #risk = new RiskView(() => this.repaint());

  constructor() {
    byId("live-figures").append(...FIGURES.map(([name, label, note]) => figure(`live_${name}`, label, "", note)));
    const head = ["Time", "Spot", "Hedge", "Rows"].map((text) => element("th", { scope: "col", class: text === "Rows" ? "text" : null }, text));
    byId("live-knock-outs").append(element("table", {}, element("thead", {}, element("tr", {}, head)), this.#knockOuts));
    byId("live-download").addEventListener("click", () => {
      const names = ["id", "time", "spot", "direction", "strike", "barrier", "position"];
      downloadCsv("knock-outs.csv", names, knockOutLines(this.#run.record));
    });
  }

  /** `notices` are the warnings that the run's files drew. */
  show(run, notices) {
    [this.#run, this.#notices, this.#listed] = [run, notices, 0];
    this.#knockOuts.replaceChildren();
    byId("live-follow").checked = true;
    byId("live-alive-only").checked = run.record.count > CROWDED_ROWS;
    byId("live-result").hidden = true;
  }

  repaint() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#run?.record.quoted) this.#paint(this.#run);
    });
  }

  #paint(run) {
    const { record } = run;
    if (byId("live-result").hidden) {
      byId("live-result").hidden = false;
      byId("live").scrollIntoView({ block: "nearest" });
    }
    this.#table.paint(record, digitsOf(run.terms.quoting.tick_size));
    this.#risk.paint(run);
    paintTape(run);
    const sources = { totals: record.totals, night: this.#risk.report?.overnight };
    byId("live-figures").hidden = !record.hasPositions;
    byId("live-figures").querySelectorAll("[data-figure]").forEach((node, index) => {
      node.textContent = FIGURES[index].at(-1)(sources);
    });
    this.#paintKnockOuts(record);
    this.#paintWarnings(run);
  }

  #paintKnockOuts(record) {
    const { knockOuts } = record;
    if (this.#listed && this.#listed === knockOuts.length) return;
    for (const each of knockOuts.slice(this.#listed).slice(-LISTED_KNOCK_OUTS)) this.#knockOuts.prepend(knockOutRow(record, each));
    while (this.#knockOuts.children.length > LISTED_KNOCK_OUTS) this.#knockOuts.lastChild.remove();
    this.#listed = knockOuts.length;
    const total = knockOuts.reduce((sum, { places }) => sum + places.length, 0);
    byId("live-knocked").textContent = total ? counted(total, "row") : "none yet";
    byId("live-download").disabled = total === 0;
  }

  #paintWarnings({ record, warnings }) {
    const all = [...this.#notices, ...warnings.values(), ...(this.#risk.report?.warnings ?? [])];
    const said = all.filter(({ code }) => !UNSAID_WARNINGS.includes(code));
    const [failed] = record.errors;
    if (failed) said.push({ message: `${counted(record.errors.size, "row")} not priced. ${record.names[failed[0]]}, ${failed[1]}` });
    const warned = JSON.stringify(said);
    if (warned !== this.#warned) byId("live-warnings").replaceChildren(warningList(said));
    this.#warned = warned;
  }
}
