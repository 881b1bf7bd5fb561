// A connection to the stream that opens again when it drops, and finds out why when it cannot.

import { apiKey, get, urlOf } from "../core/api.js";
import { counted } from "../core/format.js";
import { problemOf } from "../core/problem.js";

const RETRY_MILLISECONDS = [500, 1000, 2000, 5000];
const TOO_LARGE = 1009;
const CLOSE_REASONS = { 1001: "The server is stopping.", [TOO_LARGE]: "The book is too large for one message." };

function protocols() {
  if (!apiKey()) return ["turboquote"];
  const bytes = String.fromCharCode(...new TextEncoder().encode(apiKey()));
  return ["turboquote", `turboquote.key.${btoa(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`];
}

/** A browser hides why a handshake failed, so a plain request tries the key and the server. */
async function handshakeProblem() {
  try {
    await get("/v1/methods");
  } catch (problem) {
    return problem;
  }
  return problemOf("The server answers, but not on its stream. A proxy must pass on WebSockets and the Host header.", 0);
}

/**
 * A subclass has `greet()`, which is called on each new connection, and `take(message)`. For the view it has a `record`,
 * the `market` as it stands, the `opening` message's model and quoting, a `label` and the `firstSpot`.
 */
export class Connection {
  /** It is connecting, live, dropped (and trying again), failed or stopped. */
  state = "connecting";
  problem = null;
  /** The stream's warnings, by code. */
  warnings = new Map();
  /** What the last quotes said of the book as a whole. */
  isHalted = false;
  isSuspect = false;
  #controller = new AbortController();
  signal = this.#controller.signal;
  #socket = null;
  #heldCount = 0;
  #attempts = 0;
  #retry = 0;

  constructor(book, onChange) {
    Object.assign(this, { book, onChange });
  }

  enter(state, problem = null) {
    Object.assign(this, { state, problem });
    this.onChange();
  }

  #hangUp() {
    clearTimeout(this.#retry);
    this.#socket?.close();
    this.#socket = null;
  }

  connect() {
    this.#hangUp();
    const socket = (this.#socket = new WebSocket(urlOf("/v1/stream").replace(/^http/, "ws"), protocols()));
    let hasOpened = false;
    const listen = (type, handle) => socket.addEventListener(type, (event) => this.#socket === socket && handle(event));
    listen("open", () => {
      hasOpened = true;
      this.greet();
    });
    listen("message", ({ data }) => this.take(JSON.parse(data)));
    listen("close", async ({ code }) => {
      const reason = CLOSE_REASONS[code] ?? "The connection was lost.";
      const problem = hasOpened ? problemOf(reason, code === TOO_LARGE ? 413 : 0) : await handshakeProblem();
      if (this.#socket !== socket) return;
      if (problem.isPassing) this.tryAgain(problem);
      else this.fail(problem);
    });
  }

  send(type, fields) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify({ type, book: this.book, ...fields }));
  }

  /** Notes what any `quotes` says beside its rows. The book is live from then on. */
  takeStanding({ warnings, halted, suspect }) {
    for (const warning of warnings) this.warnings.set(warning.code, warning);
    [this.isHalted, this.isSuspect, this.#attempts] = [Boolean(halted), Boolean(suspect), 0];
    this.enter("live");
  }

  noteHeld({ spot, valuation_time: time }) {
    this.#heldCount += 1;
    const message = `The guard has held ${counted(this.#heldCount, "suspect tick")}. The last was ${spot}, at ${this.record.clock(time)}.`;
    this.warnings.set("suspect_tick", { message });
  }

  tryAgain(problem) {
    this.#hangUp();
    this.#retry = setTimeout(() => this.connect(), RETRY_MILLISECONDS[this.#attempts] ?? RETRY_MILLISECONDS.at(-1));
    this.#attempts += 1;
    this.enter("dropped", problem);
  }

  fail(problem) {
    this.#hangUp();
    this.enter("failed", problem);
  }

  stop() {
    this.#hangUp();
    this.#controller.abort();
    this.enter("stopped");
  }
}
