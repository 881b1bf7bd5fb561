"""Reads the compiled code of every simulation kernel, and says which loops are vectorised."""

import re
import statistics
import sys

import numba

from app.warm import warm_kernels
from benchmarks.measure import print_table

SCALAR_BY_DESIGN = {
    "retire",
    "_gather_unfinished",
    "settle_found",
    "_retire_all",
    "list_outside",
    "_find_outside_lines",
    "_scramble",
    "_reverse_all",
}
"""These list, move or look up single paths, or run once."""


def vector_widths() -> dict[str, int]:
    """Lanes in each kernel's widest arithmetic. Cached code cannot be inspected, so each is compiled afresh."""
    warm_kernels()
    widths = {}
    for module in [module for name, module in sys.modules.items() if name.startswith("engines.simulation")]:
        for name, kernel in vars(module).items():
            is_kernel = isinstance(kernel, numba.core.dispatcher.Dispatcher) and kernel.__module__ == module.__name__
            if is_kernel and kernel.signatures and not kernel.targetoptions.get("forceinline"):
                options = {key: kernel.targetoptions[key] for key in ("fastmath", "error_model")}
                fresh = numba.njit(kernel.signatures[0], **options)(kernel.py_func)
                code = fresh.inspect_llvm(fresh.signatures[0])
                lanes = re.findall(r"= (?:fadd|fmul|fcmp|add|xor|or)[a-z ]* <(\d+) x (?:double|i64)>", code)
                has_loop = "vector.body" in code
                widths[f"{module.__name__.rpartition('.')[2]}.{name}"] = (
                    max(map(int, lanes), default=1) if has_loop else 1
                )
    return widths


def run() -> None:
    widths = vector_widths()
    scalar = sorted(name for name, lanes in widths.items() if lanes == 1)
    unexpected = [name for name in scalar if name.partition(".")[2] not in SCALAR_BY_DESIGN]
    row = (
        len(widths) - len(scalar),
        statistics.mode(lanes for lanes in widths.values() if lanes > 1),
        len(scalar) - len(unexpected),
        ", ".join(unexpected) or "none",
    )
    print_table(("Kernels vectorised", "Doubles a vector, mostly", "Scalar by design", "Scalar by accident"), [row])
