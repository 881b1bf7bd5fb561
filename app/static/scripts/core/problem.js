// Why a result cannot be had.

export class Problem extends Error {
  /**
   * Each of `faults` has the API's `field` and a `message`, and gains `place`, the page's field, once that is known.
   * `status` is the reply's, 0 if the server was not reached, and null if the page found the fault itself.
   */
  constructor(faults, status = null) {
    super(faults.map((fault) => fault.message).join(" "));
    this.faults = faults;
    this.status = status;
  }

  /** The same request may pass later, with no change to any input. */
  get isPassing() {
    return [0, 408, 502, 503, 504].includes(this.status);
  }

  /** It concerns the connection or the key, and so every view alike. */
  get isGeneral() {
    return this.isPassing || this.status === 401;
  }

  /** Finds the page's field for each fault, among the sections that the request was built from. */
  placeIn(sections) {
    if (this.sections || this.isGeneral) return this;
    this.sections = sections;
    for (const fault of this.faults) fault.place ??= sections.map((section) => section.find(fault.field)).find(Boolean);
    return this;
  }
}

export const problemOf = (message, status = null) => new Problem([{ field: "", message }], status);

export const problemAt = (place, message) => new Problem([{ field: "", place, message }]);

/** A fault in the page's own code is shown like any other, so that no old result is left standing. */
export function asProblem(error) {
  if (error instanceof Problem) return error;
  console.error(error);
  return problemOf(`The page failed: ${error}`);
}
