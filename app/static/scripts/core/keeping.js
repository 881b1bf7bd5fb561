// Keeps the store in the browser's IndexedDB, and in step with the desk's other tabs.

import { store } from "./store.js";

// Two services under one host have a desk each.
const NAME = `turboquote ${new URL(".", document.baseURI).pathname}`;
const VERSION = 1;
const TABLE = "desk";

const outcomeOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

async function openDatabase() {
  const opening = indexedDB.open(NAME, VERSION);
  opening.onupgradeneeded = () => opening.result.createObjectStore(TABLE);
  const database = await outcomeOf(opening);
  const table = database.transaction(TABLE).objectStore(TABLE);
  const [keys, values] = await Promise.all([table.getAllKeys(), table.getAll()].map(outcomeOf));
  store.set(Object.fromEntries(keys.map((key, place) => [key, values[place]])), "elsewhere");
  return database;
}

function write(database, keys) {
  return new Promise((resolve, reject) => {
    const transaction = database.transaction(TABLE, "readwrite");
    const table = transaction.objectStore(TABLE);
    for (const key of keys) {
      if (store.get(key) === undefined) table.delete(key);
      else table.put(store.get(key), key);
    }
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
    // Committed now, the write survives a reload that follows at once.
    transaction.commit();
  });
}

/** Fills the store, and saves every later change. `onKept(false)` says that the browser has not kept all of it. */
export async function keepStore(onKept) {
  const database = await openDatabase().catch(() => null);
  if (!database) return onKept(false);
  const tabs = new BroadcastChannel(NAME);
  tabs.onmessage = ({ data }) => store.set(data, "elsewhere");
  // A page that the browser has put to sleep has missed what the other tabs did.
  addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
  const unsaved = new Set();
  store.subscribe(async (keys, cause) => {
    if (cause === "elsewhere") return;
    tabs.postMessage(Object.fromEntries(keys.map((key) => [key, store.get(key)])));
    try {
      await write(database, keys);
      for (const key of keys) unsaved.delete(key);
    } catch {
      for (const key of keys) unsaved.add(key);
    }
    onKept(unsaved.size === 0);
  });
}

/** What belongs to this tab alone. It survives a reload, and is neither shared nor saved with the desk. */
export const tab = {
  get(key) {
    try {
      return sessionStorage.getItem(`${NAME} ${key}`) ?? "";
    } catch {
      return "";
    }
  },

  set(key, text) {
    try {
      if (text) sessionStorage.setItem(`${NAME} ${key}`, text);
      else sessionStorage.removeItem(`${NAME} ${key}`);
    } catch {
      // With storage blocked, the value lasts until the page is reloaded.
    }
  },
};
