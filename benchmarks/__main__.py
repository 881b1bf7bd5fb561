"""`make bench`, or `make bench ARGS="books scaling"` for some sections. Prints Markdown."""

import importlib
import os
import sys

from app.workers.cores import ONE_THREAD

SECTIONS = (
    "race",
    "simulation",
    "day_jumps",
    "finite_difference",
    "scaling",
    "books",
    "risk",
    "issuer",
    "stream",
    "ticks",
    "memory",
    "fit",
    "forecast",
    "implied",
    "files",
    "round_trip",
    "client",
    "startup",
    "vectorisation",
    "accuracy",
    "load",
)


def main() -> None:
    os.environ.update(ONE_THREAD)
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown sections: {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").run()


main()
