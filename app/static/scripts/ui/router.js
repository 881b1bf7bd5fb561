// Shows the view that the address names, such as #/models/smiles. An element's `data-at` lists where it belongs.

import { settle } from "../core/result.js";

const HOME = "quote/diagram";
const links = [...document.querySelectorAll("nav a[href^='#/']")];
const addressOf = (link) => link.hash.slice(2);
const addresses = links.map(addressOf);

let current = HOME;

export const isAt = (address) => `${current}/`.startsWith(`${address}/`);

/** The name of the view that holds an address. */
export const viewName = (address) => links[addresses.indexOf(address.split("/")[0])].textContent;

function show() {
  const wanted = location.hash.slice(2);
  // A view with tabs opens on its first.
  current = addresses.find((address) => address.startsWith(`${wanted}/`)) ?? (addresses.includes(wanted) ? wanted : HOME);
  for (const node of document.querySelectorAll("[data-at]")) node.hidden = !node.dataset.at.split(" ").some(isAt);
  for (const link of links) {
    if (isAt(addressOf(link))) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  document.title = `${viewName(current)} · turboquote`;
  settle();
}

export function go(address) {
  if (isAt(address)) return;
  history.pushState(null, "", `${location.pathname}#/${address}`);
  show();
}

export function startRouter() {
  // Under a sub-path the page has a <base>, against which a bare fragment would load the page anew.
  for (const link of links) link.href = `${location.pathname}${location.search}${link.getAttribute("href")}`;
  addEventListener("hashchange", show);
  show();
}
