"""The package works outside the checkout, and a warm worker has nothing left to compile."""

import site
import subprocess
import sys
import venv

import pytest

from tests.support.pricing import price
from tests.support.samples import DAX_TURBO
from tests.support.server import ROOT, Server

COUNT_KERNELS = """
import sys, numba
from app.warm import warm_up
from engines.errors import InputError
from tests.support.extremes import extreme_request
from tests.support.pricing import book, quote
from tests.support.samples import Draw

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("engines.")]
    members = (each for module in modules for each in vars(module).values())
    kernels = [each for each in members if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {(each.__name__, str(signature)) for each in kernels for signature in each.signatures}

warm_up()
before = signatures()
for seed in range(300):
    request = {**extreme_request(seed), "greeks": []}
    try:
        request["model"].get("jumps") and request["method"]["name"] in ("auto", "grid") or quote(request)
    except InputError:
        pass
draw = Draw(0)
rows = [draw.turbo_levels("long") for _ in range(60)]
turbos = {"direction": "long", "expiry": {"nights": 9}, **{name: [row[name] for row in rows] for name in rows[0]}}
book({**draw.turbo_setting(), "turbos": turbos})
market = {"spot": 100, "rate": 0.02, "dividends": [{"at": {"nights": 3}, "amount": 60}]}
model = {"type": "black_scholes", "volatility": 0.2, "overnight": {"volatility": 0.1}}
book({"market": market, "model": model, "turbos": {**turbos, "strike": 90, "barrier": 91, "financing_rate": 0.03}})
print(sorted(signatures() - before))
"""


def test_a_wheel_serves_a_quote_and_its_page_from_another_directory(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, ROOT], check=True)
    venv.create(home := tmp_path / "environment")
    subprocess.run(
        [*pip, "--python", home / "bin/python", "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl")],
        check=True,
    )
    # The dependencies are borrowed. A path given this way does not bring the editable install with it.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    (tmp_path / "app.py").write_text("raise SystemExit('a user file was imported')")
    with Server(1, command=[home / "bin/turboquote"], directory=tmp_path) as server:
        assert server.post("/v1/quotes", DAX_TURBO)["price"] == pytest.approx(price(DAX_TURBO), abs=1e-12)
        assert [server.status(path) for path in ("/", "/docs")] == [200, 200]


def test_no_request_waits_for_the_compiler(server):
    result = subprocess.run([sys.executable, "-c", COUNT_KERNELS], cwd=ROOT, capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stdout + result.stderr
