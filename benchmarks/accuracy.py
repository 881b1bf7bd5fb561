"""Bias, cost and coverage, in this process and on one core."""

import json
import statistics
from typing import Any

from benchmarks.measure import CASES, Request, medians, print_table, reference
from engines.catalog import METHODS
from engines.errors import InputError
from tests.support.pricing import changed, codes, price, quote
from tests.support.samples import BESIDE_BARRIER, BESIDE_BARRIER_PRICE, INDEX_TURBO, NIGHT_JUMP

PATHS, SEEDS, HESTON_SEEDS = 4_000_000, 1000, 200


def _bias_and_cost(request: Request, truth: float, name: str) -> tuple[str, str]:
    is_simulation = bool(METHODS[name].shared_options)
    try:
        paths = PATHS // 4 if name == "adaptive_step" else PATHS
        reply = quote(request, name, **({"paths": paths, "seed": 1} if is_simulation else {}))
    except InputError:
        return "cannot", ""
    seconds = medians(lambda: quote(request, name), rounds=5)[0]
    miss = reply["price"] - truth
    if not is_simulation:
        return "under 1e-9" if abs(miss) < 1e-9 else f"{miss:+.5f}", f"{1000 * seconds:.1f} ms"
    cost = f"{1000 * seconds:.0f} ms, {reply['random_variables_per_path']:.0f}"
    return f"{miss:+.5f} ± {reply['std_error']:.5f}", cost


def _methods() -> None:
    cases = [reference(name) for name in ("bridge-sampled-trigger", "discrete-50-99", "index-auto")]
    rows = [(f"`{name}`", *(cell for case in cases for cell in _bias_and_cost(*case, name))) for name in METHODS]
    print_table(("Method", "Continuous: bias", "cost", "50 fixings: bias", "cost", "Turbo: bias", "cost"), rows)


def _variance_reduction() -> None:
    techniques: dict[str, dict[str, Any]] = {
        "`antithetic`": {"antithetic": True},
        "`sampler: sobol`": {"sampler": "sobol"},
        "`control: loan_parity`": {"control": "loan_parity"},
        "`control: vanilla`": {"control": "vanilla"},
        "`importance_sampling`": {"importance_sampling": True},
    }
    cases = [
        ("discrete-50-95", "naive"),
        ("importance-out", "naive"),
        ("importance-in", "naive"),
        ("index-auto", "min_end"),
    ]

    def variance(case: str, name: str, **options: Any) -> float:
        return float(
            quote(reference(case)[0], name, **{"paths": 1_000_000, "seed": 1, "control": "none", **options})[
                "std_error"
            ]
            ** 2
        )

    plain = [variance(*case) for case in cases]
    rows = [
        (label, *(f"{base / variance(*case, **options):,.1f}" for base, case in zip(plain, cases, strict=True)))
        for label, options in techniques.items()
    ]
    print_table(("Variance cut by", "At-the-money knock-out", "Far knock-out", "Rare knock-in", "Turbo"), rows)


def _default_steps() -> None:
    rows = []
    for name in ("heston-41-brownian_bridge", "heston-steep", "cev-0.25-brownian_bridge", "local-volatility"):
        request, truth = reference(name)
        usual = quote(request, "brownian_bridge", seed=1)
        long_run = quote(request, "brownian_bridge", seed=2, paths=PATHS, steps=usual["method"]["steps"])
        miss = f"{long_run['price'] - truth:+.4f} ± {long_run['std_error']:.4f}"
        rows.append((f"`{name}`", f"{truth:.4f}", usual["method"]["steps"], miss, f"{usual['std_error']:.4f}"))
    print_table(("Case", "Reference", "Default steps", "Bias", "Standard error at default paths"), rows)


def _coverage() -> None:
    fat = changed(INDEX_TURBO, model={"overnight": {"volatility": 0.08, "jump": NIGHT_JUMP}})
    spots, rows = (100.05, 101, 105, 110, 115, 120, 130), []
    for label, request in (("Normal nights", INDEX_TURBO), ("Fat-tailed nights", fat)):
        cells = []
        for spot in spots:
            moved = changed(request, market={"spot": spot})
            truth = price(moved, "grid", tolerance=1e-9)
            replies = [quote(moved, "min_end", paths=10_000, seed=seed) for seed in range(SEEDS)]
            covered = sum(each["confidence_interval"][0] <= truth <= each["confidence_interval"][1] for each in replies)
            is_warned = sum("few_paying_paths" in codes(each) for each in replies) > SEEDS / 2
            cells.append(f"{covered / SEEDS:.1%}{' (warned)' if is_warned else ''}")
        rows.append((label, *cells))
    print_table(("Coverage at spot", *map(str, spots)), rows)


def _coverage_under_heston() -> None:
    replies = [quote(BESIDE_BARRIER, "brownian_bridge", seed=seed) for seed in range(HESTON_SEEDS)]
    intervals = (each["confidence_interval"] for each in replies)
    covered = sum(low <= BESIDE_BARRIER_PRICE <= high for low, high in intervals) / HESTON_SEEDS
    misses = [(each["price"] - BESIDE_BARRIER_PRICE) / each["std_error"] for each in replies]
    row = (
        f"{HESTON_SEEDS} seeds, all defaults",
        f"{statistics.median(each['method']['steps'] for each in replies):.0f}",
        f"{statistics.mean(misses):+.2f} ± {statistics.stdev(misses) / HESTON_SEEDS**0.5:.2f}",
        f"{covered:.1%}",
        "93%",
        "met" if covered >= 0.93 else "missed",
    )
    print_table(
        ("Heston, barrier 1% away", "Median steps", "Bias, in standard errors", "Coverage", "Target", ""), [row]
    )


def _grid() -> None:
    errors: dict[str, list[float]] = {"No jumps by day": [], "Jumps by day, or open-end": []}
    for case in json.loads((CASES / "desk.json").read_text()):
        request = case["request"]
        if request.get("method") == {"name": "grid"}:
            contract = request["contract"]
            size = request["market"]["spot"] * contract.get("ratio", 1 / contract.get("parity", 1))
            is_rough = "jumps" in request["model"] or "expiry" not in contract
            list(errors.values())[is_rough].append(abs(price(request) - case["checks"][0]["value"]) / size)
    rows = [(kind, len(each), f"{max(each):.1e}") for kind, each in errors.items()]
    print_table(("Grid against the reference cases", "Cases", "Worst difference, over the spot"), rows)


def run() -> None:
    for section in (_methods, _variance_reduction, _default_steps, _coverage, _coverage_under_heston, _grid):
        section()
