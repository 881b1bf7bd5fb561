// Panels show results. One that is in sight asks for its result, and is dimmed unless that result is ready.

import { asProblem } from "../core/problem.js";
import { onChange, onSettled, problems } from "../core/result.js";
import { store } from "../core/store.js";
import { byId, element, refill } from "./dom.js";
import { faultItem, showBanner, showFieldFaults, standsIn } from "./faults.js";
import { warningItems, warningTexts } from "./wording.js";

const panels = [];
let isPaintDue = false;

/** The frame of a panel: its state, its status line, what is wrong and what to know. */
export class Frame {
  /**
   * `standing()` gives `{state, status, problem, warnings, sections}`. The element `id` holds a `.status` and a
   * `.messages`. Its `.result` is dimmed, and each `[data-needs-result]` disabled, unless the state is "ready".
   */
  constructor(id, standing) {
    this.node = byId(id);
    this.standing = standing;
    [this.faults, this.warnings] = [element("ul", { class: "faults", role: "alert" }), element("ul", { class: "warnings" })];
    this.node.querySelector(".messages").append(this.faults, this.warnings);
    panels.push(this);
  }

  get isInSight() {
    return !this.node.closest("[hidden]");
  }

  /** `said` holds what other panels in sight have said already, and need not be said twice. */
  paint({ state, status, problem, warnings = [], sections = [] }, said) {
    const isNew = (text) => !said.has(text) && said.add(text);
    this.node.dataset.state = state;
    this.node.querySelector(".status").textContent = status;
    // A saved file cannot be dimmed, so a stale result is not offered.
    for (const button of this.node.querySelectorAll("[data-needs-result]")) button.disabled = state !== "ready";
    const faults = (problem && !problem.isGeneral ? problem.faults : [])
      .filter(({ place, message }) => !standsIn(place, this.node) && isNew(`${place?.key} ${message}`));
    const signature = JSON.stringify(faults.map(({ place, message }) => [place?.key, message]));
    refill(this.faults, signature, () => faults.map((fault) => faultItem(fault, problem.sections)));
    const texts = warningTexts(warnings).filter(isNew);
    refill(this.warnings, JSON.stringify(texts), () => warningItems(texts, sections));
  }
}

export function failureStatus({ faults, isGeneral }) {
  const labels = new Set(faults.map(({ place }) => place?.label).filter(Boolean));
  return labels.size ? `Check: ${[...labels].join(", ")}` : isGeneral ? "No answer from the server" : "Failed";
}

export class Panel extends Frame {
  #shown = null;
  #status = "";
  #drawingProblem = null;
  #isAsked = false;

  /**
   * `show(value)` draws the result and returns the status line; the value's `warnings` are listed. Until the file
   * under the key `needs` is there, the panel is empty. With the id of a `button`, costly work waits to be asked for.
   */
  constructor(id, result, show, { needs, button } = {}) {
    super(id, () => this.#standing());
    Object.assign(this, { result, show, needs, button });
    if (button) byId(button).addEventListener("click", () => this.#ask());
    onSettled(() => this.isInSight && !this.#isEmpty && (!button || this.#isAsked) && result.want());
  }

  get #isEmpty() {
    return Boolean(this.needs) && !store.get(this.needs);
  }

  #ask() {
    if (this.result.state === "failed") this.result.outdate();
    this.result.want();
    repaint();
  }

  #draw(value) {
    this.#shown = value;
    // A chart measures its element, which must be displayed by then.
    this.node.classList.add("has-result");
    try {
      [this.#status, this.#drawingProblem] = [this.show(value), null];
    } catch (error) {
      this.#drawingProblem = asProblem(error);
    }
  }

  #standing() {
    const { state, value, problem, progress, sections } = this.result;
    // What was asked for is tried again after a lost connection, but not after an edit.
    this.#isAsked = Boolean(problem?.isGeneral);
    if (this.#isEmpty) this.#shown = null;
    else if (state === "ready" && value !== this.#shown && this.isInSight) this.#draw(value);
    this.node.classList.toggle("has-result", Boolean(this.#shown));
    if (this.#isEmpty) return { state: "empty", status: "" };
    const standing = { state, problem, sections, warnings: state === "failed" ? [] : this.#shown?.warnings };
    if (state === "ready" && this.#drawingProblem) return { state: "failed", status: "Failed", problem: this.#drawingProblem };
    if (state === "ready" && value === this.#shown) return { ...standing, status: this.#status };
    if (state === "failed") return { ...standing, status: failureStatus(problem) };
    if (state === "busy") return { ...standing, status: progress || "Working…" };
    return { ...standing, state: "stale", status: this.#shown ? "Out of date" : "" };
  }
}

function paint() {
  isPaintDue = false;
  const standings = new Map(panels.map((panel) => [panel, panel.standing()]));
  const said = new Set();
  // The view speaks before the inputs beside it, whose end may be scrolled out of sight.
  for (const node of [...document.querySelectorAll(".view .messages"), ...document.querySelectorAll(".side .messages")]) {
    const panel = panels.find((each) => each.node.contains(node));
    const { state, status } = standings.get(panel);
    panel.paint(panel.isInSight ? standings.get(panel) : { state, status }, said);
  }
  const problemsOf = (some) => some.map((panel) => standings.get(panel).problem).filter(Boolean);
  showFieldFaults([...problems(), ...problemsOf(panels)]);
  showBanner(problemsOf(panels.filter((panel) => panel.isInSight)));
}

/** Paints every panel before the browser next draws, so that an old result is never seen in full colour. */
export function repaint() {
  if (!isPaintDue) queueMicrotask(paint);
  isPaintDue = true;
}

onChange(repaint);
