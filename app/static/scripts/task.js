// One panel's work. Starting again cancels what is in flight, so a late reply never replaces a newer one.

import { Problem } from "./api.js";
import { report } from "./faults.js";

export class Task {
  #controller = new AbortController();

  /** `work(signal)` fills the panel and returns its status line; `forms` hold the fields its errors may name. */
  constructor(panel, forms, work) {
    Object.assign(this, { panel, forms, work });
  }

  get state() {
    return this.panel.dataset.state;
  }

  setState(state, status) {
    this.panel.dataset.state = state;
    this.panel.querySelector(".status").textContent = status;
    this.panel.dispatchEvent(new Event("statechange"));
  }

  invalidate(status = "Out of date") {
    this.#controller.abort();
    if (this.state) this.setState("stale", status);
  }

  clearFaults() {
    report(this, this.forms, null);
  }

  async run() {
    this.#controller.abort();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    this.setState("busy", "Working…");
    try {
      const status = await this.work(signal);
      if (signal.aborted) return;
      this.clearFaults();
      this.setState("ready", status);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Problem)) console.error(error);
      const problem = error instanceof Problem ? error : new Problem([{ field: "", message: String(error) }]);
      const labels = report(this, this.forms, problem);
      this.setState("failed", labels.length ? `Check: ${labels.join(", ")}` : "Failed: see the message at the top");
    }
  }
}
