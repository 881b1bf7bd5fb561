// Calls the service, and turns every way of failing into a Problem.

import { tab } from "./keeping.js";
import { Problem, problemOf } from "./problem.js";

let key = tab.get("key");

/** A route's address, under whatever sub-path a proxy serves the page. */
export const urlOf = (path) => new URL(`.${path}`, document.baseURI).href;

export const apiKey = () => key;

export function setApiKey(text) {
  key = text.trim();
  tab.set("key", key);
}

function refusal({ status }, answer) {
  if (status === 401) {
    return problemOf(key ? "The server refused this API key. Check it." : "This server needs an API key. Enter it above.", 401);
  }
  if (Array.isArray(answer?.errors) && answer.errors.length) return new Problem(answer.errors, status);
  if (status === 413) return new Problem([{ field: "body", message: "This is more than the proxy in front of the server takes." }], 413);
  return problemOf(`The server's reply (status ${status}) could not be read.`, status);
}

async function send(path, { headers = {}, ...options }, decode = (reply) => reply.json()) {
  if (/[^ -~]/.test(key)) throw problemOf("An API key holds only ASCII characters. Paste it again.", 401);
  if (key) headers.Authorization = `Bearer ${key}`;
  const reply = await fetch(urlOf(path), { ...options, headers }).catch(() => null);
  const answer = reply && (await (reply.ok ? decode(reply) : reply.json()).catch(() => null));
  // A reply that has been overtaken must never reach the page.
  options.signal?.throwIfAborted();
  if (!reply) throw problemOf("The server cannot be reached. Check the connection, and that it is running.", 0);
  if (!reply.ok || !answer) throw refusal(reply, answer);
  return answer;
}

export const get = (path, signal) => send(path, { signal });

export const getBytes = (path, signal) => send(path, { signal }, (reply) => reply.arrayBuffer());

export function post(path, request, signal) {
  const headers = { "Content-Type": "application/json" };
  return send(path, { method: "POST", headers, body: JSON.stringify(request), signal });
}

export async function upload(path, bytes, options, signal) {
  if (bytes.byteLength === 0) throw new Problem([{ field: "body", message: "The file is empty. Choose another." }]);
  const given = Object.entries(options).filter(([, value]) => value !== undefined && value !== null);
  return send(`${path}?${new URLSearchParams(given)}`, { method: "POST", body: bytes, signal });
}
