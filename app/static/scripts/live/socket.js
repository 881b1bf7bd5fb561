// Opens the stream, and finds out why when that fails.

import { apiKey, get, problemOf, urlOf } from "../api.js";

function protocols() {
  if (!apiKey()) return ["turboquote"];
  const bytes = String.fromCharCode(...new TextEncoder().encode(apiKey()));
  return ["turboquote", `turboquote.key.${btoa(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`];
}

export const openSocket = () => new WebSocket(urlOf("/v1/stream").replace(/^http/, "ws"), protocols());

/** A browser hides why a handshake failed, so a plain request tries the key and the server. */
export async function handshakeProblem(signal) {
  try {
    await get("/v1/methods", signal);
  } catch (problem) {
    return problem;
  }
  return problemOf("", "The server answers, but not on `/v1/stream`. A proxy must pass on WebSockets and the `Host`.");
}
