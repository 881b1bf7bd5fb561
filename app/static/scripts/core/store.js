// The store: everything that the trader has typed, chosen or been told, by key. Every view reads it, and none keeps
// an input of its own. A field's key holds its text, a file's key holds `[{name, bytes}]`, and the keys under `run.`
// hold the live run's record. Results are not kept here, since they can be worked out again.

const values = new Map();
const listeners = [];

export const store = {
  get: (key) => values.get(key),

  keys: () => [...values.keys()],

  /** `undefined` removes a key. `cause` is "edit", "typing" (more may follow) or "elsewhere" (already saved). */
  set(changes, cause = "edit") {
    const keys = Object.keys(changes).filter((key) => values.get(key) !== changes[key]);
    for (const key of keys) {
      if (changes[key] === undefined) values.delete(key);
      else values.set(key, changes[key]);
    }
    if (keys.length) for (const listener of listeners) listener(keys, cause);
  },

  /** Puts a whole desk in place of this one. */
  replace(entries) {
    store.set({ ...Object.fromEntries(store.keys().map((key) => [key, undefined])), ...entries });
  },

  /** `listener(keys, cause)` hears of every change. */
  subscribe: (listener) => listeners.push(listener),
};
