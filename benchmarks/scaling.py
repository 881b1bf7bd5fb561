"""How time and memory grow: with workers, steps, assets and paths."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measure import Connection, Request, Sample, medians, print_table, race, reference, timed, verdict
from tests.support.samples import HESTON
from tests.support.server import Server

LARGE = 30_000_000


def _basket(assets: int) -> Request:
    weights = [1 / assets] * assets
    contract = {"type": "multi_asset", "payoff": "call", "strike": 100, "expiry": 1, "weights": weights}
    return {
        "contract": {**contract, "barriers": [{"weights": weights, "lower": 20}]},
        "market": {"spot": [100] * assets, "rate": 0.05},
        "model": {"type": "correlated_black_scholes", "volatilities": [0.3] * assets, "correlation": 0.4},
    }


def _peak_megabytes(server: Server) -> float:
    status = Path(f"/proc/{server.workers()[0].pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def run() -> None:
    turbo, turbo_truth = reference("index-auto")
    request, truth = reference("discrete-50-95")
    with Server(workers=1) as one, Server(workers=2) as two:
        service, peaks = Connection(one.port), []
        for paths in (1_000_000, 100_000_000):
            race(service.simulation(turbo, name="min_end", paths=paths), truth=turbo_truth, rounds=1)
            peaks.append(_peak_megabytes(one))
        with Server(workers=1) as other, ThreadPoolExecutor(2) as threads:
            halves = [
                each.simulation(request, name="naive", paths=LARGE // 2) for each in (service, Connection(other.port))
            ]

            def apart(seed: int) -> Sample:
                """The same work on two servers that share nothing: what the machine allows."""
                samples, seconds = timed(lambda: list(threads.map(lambda half: half(seed), halves)))
                return samples[0]._replace(seconds=seconds)

            whole = (each.simulation(request, name="naive", paths=LARGE) for each in (service, Connection(two.port)))
            single, double, separate = race(*whole, apart, truth=truth, rounds=15)
        heston = {
            **request,
            "contract": {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": 1},
            "model": HESTON,
        }
        short, long, few, many = medians(
            lambda: service.quote(heston, name="naive", steps=100, paths=200_000),
            lambda: service.quote(heston, name="naive", steps=1000, paths=200_000),
            lambda: service.quote(_basket(5), name="naive", steps=50, paths=100_000),
            lambda: service.quote(_basket(50), name="naive", steps=50, paths=100_000),
            rounds=3,
        )
    rows = [
        (
            "30 million paths on two workers, against one",
            f"{double.seconds:.2f} s",
            f"{single.seconds:.2f} s",
            *verdict(single.seconds / double.seconds, 1.8),
        ),
        (
            "The same, split over two separate servers",
            f"{separate.seconds:.2f} s",
            f"{single.seconds:.2f} s",
            f"{single.seconds / separate.seconds:.2f}x",
            "",
            "",
        ),
        (
            "Heston, 1,000 steps against 100",
            f"{long:.3f} s",
            f"{short:.3f} s",
            *verdict(long / short, 11, is_ceiling=True),
        ),
        (
            "50 assets against 5 (the correlation product grows 100x)",
            f"{many:.3f} s",
            f"{few:.3f} s",
            *verdict(many / few, 100, is_ceiling=True),
        ),
        (
            "A worker's peak memory, 100 million paths against one million",
            f"{peaks[1]:.1f} MB",
            f"{peaks[0]:.1f} MB",
            *verdict(peaks[1] / peaks[0], 1.01, is_ceiling=True),
        ),
    ]
    print_table(("Work", "Measured", "Against", "Ratio", "Target", ""), rows)
