// A chart of lines, dots, bars and bands in SVG, drawn at its real size so that text stays legible on a narrow screen.

import { fixed } from "../core/format.js";
import { DAY } from "../core/times.js";
import { shape } from "./dom.js";

const MARGIN = { top: 34, right: 24, bottom: 38, left: 52 };
const TITLE_HEIGHT = 16;
const MIN_PADDING = 1e-4;
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];

export function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return { value, text: fixed(value, digits) };
  });
}

/** Round dates, for positions that count days since 1970. */
export function dateTicks(low, high, wanted) {
  const [first, last] = [low, high].map((day) => new Date(day * DAY));
  const [from, to] = [first, last].map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
  const step = MONTH_STEPS.find((months) => (to - from) / months <= wanted) ?? MONTH_STEPS.at(-1);
  const months = Array.from({ length: to - from }, (_, index) => from + index + 1).filter((month) => month % step === 0);
  return months.map((month) => {
    const date = new Date(Date.UTC(Math.floor(month / 12), month % 12));
    return { value: date / DAY, text: date.toISOString().slice(0, step < 12 ? 7 : 4) };
  });
}

/** How a series is drawn from its points, given where 0 is and how far apart they stand. A band mirrors them about 0. */
const FORMS = {
  line: (style, points) => shape("polyline", { class: style, points: points.join(" ") }),
  dots: (style, points) => shape("path", { class: style, d: points.map((point) => `M${point}h0`).join("") }),
  bars(style, points, zero, spacing) {
    const half = 0.45 * spacing;
    return shape("path", { class: `${style} bars`, d: points.map(([x, y]) => `M${x - half},${zero}V${y}h${2 * half}V${zero}z`).join("") });
  },
  band(style, points, zero) {
    const mirrored = points.map(([x, y]) => [x, 2 * zero - y]).reverse();
    return shape("polygon", { class: style, points: [...points, ...mirrored].join(" ") });
  },
};

/** A round unit for an axis of money, and its name for the axis's title. */
export function moneyUnit(values) {
  const largest = values.reduce((max, value) => Math.max(max, Math.abs(value)), 0);
  return largest >= 5e6 ? [1e6, ", millions"] : largest >= 5e3 ? [1e3, ", thousands"] : [1, ""];
}

function nearest(values, target) {
  const distances = values.map((value) => Math.abs(value - target));
  return distances.indexOf(distances.reduce((one, other) => Math.min(one, other)));
}

export class Chart {
  #data = null;
  #index = 0;
  #moveCursor = () => {};
  #valueAt = () => 0;

  /** `onCursor(index)` is told which point the pointer or the keyboard is on. */
  constructor(node, onCursor) {
    this.node = node;
    this.onCursor = onCursor;
    new ResizeObserver(() => this.#draw()).observe(node);
    const follow = (event) => {
      const value = this.#valueAt(event.clientX - node.getBoundingClientRect().left);
      if (this.#data) this.#point(nearest(this.#data.positions, value));
    };
    node.addEventListener("pointermove", follow);
    node.addEventListener("pointerdown", follow);
    node.addEventListener("pointerleave", (event) => {
      if (this.#data && event.pointerType === "mouse") this.#point(this.#restingIndex());
    });
    node.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step || !this.#data) return;
      event.preventDefault();
      this.#point(Math.min(Math.max(this.#index + step, 0), this.#data.positions.length - 1));
    });
  }

  /**
   * `data` has ascending `positions`, `series` of `{style, values, form}`, `marks`, `rest`, the two axis titles
   * and, unless an axis has plain numbers, `ticksAcross` or `ticksUp`. With `omitsZero` the vertical axis need not reach 0,
   * and with `isSmall` the titles are left to the legend.
   */
  show(data) {
    this.#data = data;
    this.#index = this.#restingIndex();
    this.#draw();
  }

  #restingIndex() {
    return nearest(this.#data.positions, this.#data.rest);
  }

  #point(index) {
    this.#index = index;
    this.#moveCursor(index);
    this.onCursor(index);
  }

  #draw() {
    if (!this.#data) return;
    const { positions, series, marks, horizontalTitle, verticalTitle, ticksAcross = ticks, ticksUp = ticks, omitsZero, isSmall } = this.#data;
    const { clientWidth: width, clientHeight: height } = this.node;
    const [left, right] = [MARGIN.left, width - MARGIN.right];
    const [top, bottom] = [MARGIN.top - (isSmall ? TITLE_HEIGHT : 0), height - MARGIN.bottom + (isSmall ? TITLE_HEIGHT : 0)];
    if (right <= left || bottom <= top) return;
    const values = series
      .flatMap((each) => (each.form === "band" ? each.values.flatMap((value) => [value, -value]) : each.values))
      .filter(Number.isFinite);
    if (!omitsZero) values.push(0);
    const [min, max] = [Math.min, Math.max].map((pick) => values.reduce((one, other) => pick(one, other)));
    // The floor keeps rounding noise on a flat line from filling the chart.
    const padding = Math.max(0.08 * (max - min), MIN_PADDING);
    const [low, high] = [min === 0 ? 0 : min - padding, max + padding];
    const inset = 0.015 * (positions.at(-1) - positions[0]) || 1;
    const [first, last] = [positions[0] - inset, positions.at(-1) + inset];
    const across = (value) => left + ((value - first) / (last - first)) * (right - left);
    const up = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);

    const rows = ticksUp(low, high, Math.min(8, Math.max(4, (bottom - top) / 20))).flatMap(({ value, text }) => [
      shape("line", { class: value === 0 ? "axis" : "grid", x1: left, x2: right, y1: up(value), y2: up(value) }),
      shape("text", { x: left - 8, y: up(value) + 4, "text-anchor": "end" }, text),
    ]);
    const columns = ticksAcross(first, last, Math.max(3, (right - left) / 70)).flatMap(({ value, text }) => [
      shape("line", { class: "grid", x1: across(value), x2: across(value), y1: top, y2: bottom + 4 }),
      shape("text", { x: across(value), y: bottom + 18, "text-anchor": "middle" }, text),
    ]);
    const visibleMarks = marks.filter((mark) => mark.value >= first && mark.value <= last);
    const markers = visibleMarks.flatMap(({ value, label }) => {
      // Labels point away from each other, since a spot is often next to its barrier.
      const isLeftmost = visibleMarks.every((other) => other.value >= value);
      const anchor = visibleMarks.length === 1 ? "middle" : isLeftmost ? "end" : "start";
      return [
        shape("line", { class: "mark", x1: across(value), x2: across(value), y1: top, y2: bottom }),
        shape("text", { class: "mark-label", x: across(value), y: top - 5, "text-anchor": anchor }, label),
      ];
    });
    const lines = series.map(({ style, values: heights, form = "line" }) => {
      const points = heights.flatMap((value, index) => (value === null ? [] : [[across(positions[index]), up(value)]]));
      return FORMS[form](`series ${style}`, points, up(0), across(positions[1]) - across(positions[0]));
    });
    const cursor = shape("g");
    const titles = [
      shape("text", { class: "title", x: 0, y: 12 }, verticalTitle),
      shape("text", { class: "title", x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, horizontalTitle),
    ];
    const drawing = { width, height, role: "img", "aria-label": `${verticalTitle}, against ${horizontalTitle}` };
    this.node.replaceChildren(shape("svg", drawing, rows, columns, lines, markers, !isSmall && titles, cursor));

    this.#valueAt = (x) => first + ((x - left) / (right - left)) * (last - first);
    this.#moveCursor = (index) => {
      const x = across(positions[index]);
      const dots = series
        .filter((each) => each.values[index] !== null)
        .map((each) => shape("circle", { class: `dot ${each.style}`, cx: x, cy: up(each.values[index]), r: 4 }));
      cursor.replaceChildren(shape("line", { class: "cursor", x1: x, x2: x, y1: top, y2: bottom }), ...dots);
    };
    this.#point(this.#index);
  }
}
