"""The client covers the whole service, and its public names stay as they are."""

import inspect
import json
import site
import subprocess
import typing
import venv
import zipfile
from pathlib import Path

import pytest

import app
import turboquote
from app.main import create_app
from app.schemas.stream import Envelope
from tests.support.document import FILE, JSON, examples
from tests.support.server import ROOT
from turboquote._columns import TURBO_COLUMNS

DOCUMENT = create_app().openapi()
METHODS = {
    "/v1/quotes": "quote",
    "/v1/quotes/batch": "quote_batch",
    "/v1/profiles": "profile",
    "/v1/books": "book",
    "/v1/books/batch": "book_batch",
    "/v1/books/fit": "fit",
    "/v1/books/risk": "risk",
    "/v1/books/risk/batch": "risk_batch",
    "/v1/books/roll": "roll",
    "/v1/books/parse": "parse_products",
    "/v1/ticks/parse": "parse_ticks",
    "/v1/forecasts": "forecast",
    "/v1/calibrations": "calibrate",
    "/v1/calibrations/implied": "calibrate_implied",
    "/v1/methods": "methods",
    "/v1/stream/books": "shared_books",
    "/healthz": "health",
    "/readyz": "ready",
    "/metrics": "metrics",
}
CLIENT = {*METHODS.values(), "stream", "close", "url"}
STREAM = {"open", "watch", "receive", "drain", "books"}
LIVE_BOOK = {"tick", "update", "snapshot", "close", "name", "quotes", "knock_outs", "is_current"}
PUBLIC = {
    "Client": CLIENT,
    "AsyncClient": CLIENT,
    "Stream": STREAM,
    "AsyncStream": STREAM,
    "LiveBook": LIVE_BOOK,
    "AsyncLiveBook": LIVE_BOOK,
    "Answer": {"to_pandas", "to_dict", "get", "items", "keys", "values"},
    **{name: set() for name in ("Error", "RefusedError", "UnavailableError", "ServiceWarning", "local")},
}
"""Programs are written against these. Add to them, and never rename or remove one."""
ARGUMENTS = {
    "Client": "url key * timeout retries progress ssl_context",
    "Client.book": "turbos * market model fields",
    "Client.forecast": "file * kind options",
    "Client.quote": "contract * market model fields",
    "Client.risk_batch": "books * scenarios fields",
    "Client.stream": "record * timeout",
    "AsyncClient.stream": "record * timeout",
    "Stream.open": "name turbos * market model fields",
    "Stream.receive": "timeout",
    "LiveBook.tick": "spot valuation_time * wait fields",
    "LiveBook.update": "* wait fields",
    "Answer.to_pandas": "field",
    "local": "* workers timeout",
}


def public(names):
    return {name for name in names if not name.startswith("_")}


def test_the_public_names_are_these():
    assert set(turboquote.__all__) == public(vars(turboquote)) == set(PUBLIC)
    for name, members in PUBLIC.items():
        assert public(dir(getattr(turboquote, name))) - set(dir(ConnectionError)) == members, name
    assert turboquote.__version__ == app.__version__


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_arguments_are_these(name):
    owner, _, member = name.partition(".")
    function = getattr(getattr(turboquote, owner), member) if member else getattr(turboquote, owner)
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    by_place = [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    by_name = [each.name for each in parameters[len(by_place) :]]
    assert [*by_place, *(["*", *by_name] if by_name else [])] == ARGUMENTS[name].split()


def test_every_route_message_and_column_is_known_to_the_client():
    assert set(DOCUMENT["paths"]) == set(METHODS)
    assert set(typing.get_args(Envelope.model_fields["type"].annotation)) <= STREAM | LIVE_BOOK
    schemas = DOCUMENT["components"]["schemas"].values()
    tables = [each["properties"] for each in schemas if {"strike", "position"} <= set(each.get("properties", ()))]
    assert {name for columns in tables for name in columns} <= set(TURBO_COLUMNS)


@pytest.mark.filterwarnings("ignore::turboquote.ServiceWarning")
@pytest.mark.parametrize("example", {each.path: each for each in [*examples(DOCUMENT)][::-1]}.values(), ids=str)
def test_each_method_reaches_its_route_and_makes_a_frame(server, example):
    paths = []
    with turboquote.Client(server.url, key="") as desk:
        desk._http.event_hooks["request"] = [lambda request: paths.append(request.url.path)]
        method = getattr(desk, METHODS[example.path])
        if example.media_type == FILE:
            answer = method(example.body.encode(), **example.options)
        else:
            answer = method(**example.body) if example.media_type == JSON else method()
    assert paths == [example.path]
    assert len(answer.to_pandas()) > 0 or example.path == "/v1/stream/books"
    assert json.loads(json.dumps(answer.to_dict())) == answer


def test_a_wheel_prices_with_httpx_and_websockets_alone(server, tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT / "client")).build(directory=str(tmp_path), versions=["standard"])
    venv.create(home := tmp_path / "environment")
    packages = next(home.glob("lib/*/site-packages"))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(packages)
    assert (packages / "turboquote" / "py.typed").exists()
    for name in ("httpx", "httpcore", "h11", "anyio", "idna", "certifi", "typing_extensions.py", "websockets"):
        (packages / name).symlink_to(Path(site.getsitepackages()[0]) / name)
    script = """
import turboquote
book = turboquote.Client().book(
    [{"direction": "long", "strike": 90, "expiry": 0.5}] * 2000,
    market={"spot": 100, "rate": 0}, model={"type": "black_scholes", "volatility": 0.2},
)
print(f"{book.price[-1]:.6f}")
for attempt in (book.to_pandas, turboquote.local().__enter__):
    try:
        attempt()
    except (ImportError, turboquote.UnavailableError) as error:
        print(error)
"""
    variables = {"TURBOQUOTE_URL": server.url, "PATH": "", "HTTP_PROXY": f"{server.url}/not-a-proxy"}
    done = subprocess.run([home / "bin/python", "-c", script], env=variables, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    price, no_pandas, no_service = done.stdout.decode().splitlines()
    # With no interest, a Turbo that cannot gap is worth its intrinsic value.
    assert price == "10.000000" and "pip install pandas" in no_pandas and "pip install ." in no_service
