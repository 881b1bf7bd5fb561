// Calls the service, and turns every way of failing into a Problem.

const KEY_ITEM = "turboquote.apiKey";

export class Problem extends Error {
  /** `faults` are `{field, message}`; `status` is 0 when no reply caused them. */
  constructor(faults, status = 0) {
    super(faults.map((fault) => fault.message).join(" "));
    this.faults = faults;
    this.status = status;
  }
}

export const problemOf = (field, message, status) => new Problem([{ field, message }], status);

let key = "";
try {
  key = sessionStorage.getItem(KEY_ITEM) ?? "";
} catch {
  // With storage blocked, the key lasts until the page is reloaded.
}

/** A route's address, under whatever sub-path a proxy serves the page. */
export const urlOf = (path) => new URL(`.${path}`, document.baseURI).href;

export const apiKey = () => key;

export function setApiKey(text) {
  key = text.trim();
  try {
    if (key) sessionStorage.setItem(KEY_ITEM, key);
    else sessionStorage.removeItem(KEY_ITEM);
  } catch {
    // As above.
  }
}

function refusal(reply, answer) {
  if (reply.status === 401) {
    const message = key ? "The server refused this API key. Check it." : "This server needs an API key. Enter it above.";
    return problemOf("Authorization", message, 401);
  }
  if (Array.isArray(answer?.errors) && answer.errors.length) return new Problem(answer.errors, reply.status);
  return problemOf("", `The server's reply (status ${reply.status}) could not be read.`, reply.status);
}

async function send(path, { headers = {}, ...options }) {
  if (/[^ -~]/.test(key)) throw problemOf("Authorization", "An API key holds only ASCII characters. Paste it again.");
  if (key) headers.Authorization = `Bearer ${key}`;
  const reply = await fetch(urlOf(path), { ...options, headers }).catch(() => null);
  const answer = await reply?.json().catch(() => null);
  // A reply that has been overtaken must never reach the page.
  options.signal.throwIfAborted();
  if (!reply) throw problemOf("", "The server cannot be reached. Check the connection, and that it is running.");
  if (!reply.ok || !answer) throw refusal(reply, answer);
  return answer;
}

export const get = (path, signal) => send(path, { signal });

export function post(path, request, signal) {
  const headers = { "Content-Type": "application/json" };
  return send(path, { method: "POST", headers, body: JSON.stringify(request), signal });
}

export function upload(path, bytes, options, signal) {
  return send(`${path}?${new URLSearchParams(options)}`, { method: "POST", body: bytes, signal });
}
