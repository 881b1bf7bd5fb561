// Edits one row of a run: its own spread, whether it has an ask, and its revival after a mistrade.

import { level } from "../core/format.js";
import { amount, Unreadable } from "../core/readers.js";
import { byId } from "../ui/dom.js";
import { running } from "./running.js";

const [dialog, spread, bidOnly, error] = ["row-dialog", "row-spread", "row-bid-only", "row-error"].map(byId);
let chosen = "";

export function editRow(name) {
  const { record } = running.run;
  const [place, hit, margins] = [record.places.get(name), record.hits.get(name), record.margins.get(name)];
  const ownSpread = margins ? margins.spread : record.turbos.spread?.[place];
  chosen = name;
  byId("row-title").textContent = name;
  byId("row-hit").textContent = hit ? `Knocked out at ${level(hit.spot)}, ${record.clock(hit.time)}. If the spot is still beyond the barrier, a revived row is hit again.` : "";
  byId("row-revive").hidden = !hit;
  spread.value = Number.isFinite(ownSpread) ? amount.write(ownSpread) : "";
  bidOnly.checked = Boolean(margins ? margins.bid_only : record.turbos.bid_only?.[place]);
  error.textContent = "";
  dialog.showModal();
}

/** The run may have been opened anew, on other rows, while the dialog stood. */
function onTheRow(act) {
  dialog.close();
  if (running.run?.record.places.has(chosen)) act(running.run);
}

dialog.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  try {
    const margins = { spread: spread.value.trim() ? amount(spread.value.trim()) : null, isBidOnly: bidOnly.checked };
    onTheRow((run) => run.setMargins(chosen, margins));
  } catch (fault) {
    if (!(fault instanceof Unreadable)) throw fault;
    error.textContent = fault.message;
  }
});
byId("row-revive").addEventListener("click", () => onTheRow((run) => run.revive(chosen)));
byId("row-cancel").addEventListener("click", () => dialog.close());
