// The curl command that repeats the quote.

import { apiKey, urlOf } from "../core/api.js";
import { byId } from "../ui/dom.js";

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function showCurl(path, request) {
  const parts = Object.entries(request).map(([name, value]) => `  "${name}": ${JSON.stringify(value)}`);
  const lines = [
    `curl ${shellQuoted(urlOf(path))}`,
    "-H 'Content-Type: application/json'",
    // Commands get pasted into chats, so the shell supplies the key.
    ...(apiKey() ? ['-H "Authorization: Bearer $API_KEY"'] : []),
    `-d ${shellQuoted(`{\n${parts.join(",\n")}\n}`)}`,
  ];
  byId("curl").textContent = lines.join(" \\\n  ");
  byId("copy-status").textContent = apiKey() ? "Set API_KEY in your shell first." : "";
}

byId("copy-curl").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copy-status").textContent = "Copied.";
  } catch {
    // Over plain HTTP, browsers offer the clipboard to localhost alone.
    getSelection().selectAllChildren(byId("curl"));
    byId("copy-status").textContent = document.execCommand("copy") ? "Copied." : "Selected: copy it with the keyboard.";
  }
});
