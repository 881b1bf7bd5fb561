"""A client that openapi-python-client generates can call every route, and sends only what it is given."""

import importlib
import inspect
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from tests.support.document import FILE, JSON, examples
from tests.support.server import ROOT

STORED = ROOT / "openapi" / "openapi.json"
EXAMPLES = list(examples(json.loads(STORED.read_text())))
PACKAGE = "turboquote_client"


def generated(name):
    return importlib.import_module(f"{PACKAGE}.{name}")


@pytest.fixture(scope="module")
def client(server, tmp_path_factory):
    directory = tmp_path_factory.mktemp("client")
    # Formatting the code would only take time.
    (directory / "config.json").write_text('{"post_hooks": []}')
    command = [Path(sys.executable).with_name("openapi-python-client"), "generate", "--path", STORED, "--meta", "none"]
    command += ["--output-path", directory / PACKAGE, "--config", directory / "config.json", "--fail-on-warning"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(directory)
        with generated("client").Client(
            server.url, raise_on_unexpected_status=True, httpx_args={"trust_env": False}
        ) as running:
            yield running


def as_type(value, annotation):
    for kind in get_args(annotation) or [annotation]:
        if hasattr(kind, "__members__"):
            return kind(value)
        if hasattr(kind, "fromisoformat"):
            return kind.fromisoformat(value)
    return value


def arguments_of(example, route):
    """The example in the client's own types."""
    arguments = {}
    for name, value in example.options.items():
        parameters = inspect.signature(route.sync_detailed).parameters
        name = name if name in parameters else f"{name}_"
        arguments[name] = as_type(value, parameters[name].annotation)
    if example.media_type == JSON:
        model = example.operation["requestBody"]["content"][JSON]["schema"]["$ref"].rpartition("/")[2]
        arguments["body"] = getattr(route, model).from_dict(example.body)
        assert arguments["body"].to_dict() == example.body
    elif example.media_type == FILE:
        arguments["body"] = generated("types").File(io.BytesIO(example.body.encode()))
    return arguments


@pytest.mark.parametrize("example", EXAMPLES, ids=str)
def test_every_example_goes_through_the_client_and_its_answer_is_read_whole(client, example):
    route = generated(f"api.{example.operation.get('tags', ['default'])[0].replace('-', '_')}.{example.name}")
    reply = route.sync_detailed(client=client, x_request_id="mine", **arguments_of(example, route))
    assert (reply.status_code, reply.headers["X-Request-ID"]) == (200, "mine"), reply.content
    if reply.headers["Content-Type"] == JSON:
        answer = json.loads(reply.content)
        assert reply.parsed.to_dict() == answer and not answer.get("errors")
    else:
        assert reply.parsed == reply.content.decode()


def test_a_file_may_go_as_a_form(client):
    example, route = (
        next(each for each in EXAMPLES if each.name == "calibrate"),
        generated("api.calibrations.calibrate"),
    )
    upload = generated("types").File(io.BytesIO(example.body.encode()), "history.csv")
    as_form = route.sync(client=client, body=generated("models").CalibrateFilesBody(file=upload))
    assert as_form.observations > 0 and as_form == route.sync(client=client, **arguments_of(example, route))


def test_a_rate_left_out_still_earns_its_warning(client):
    models = generated("models")
    contract = models.Vanilla(type_="vanilla", payoff=models.VanillaPayoff.CALL, strike=100, expiry=1)
    model = models.BlackScholesModel(type_="black_scholes", volatility=0.2)
    codes = []
    for market in (models.MarketInputs(spot=100), models.MarketInputs(spot=100, rate=0)):
        request = models.QuoteRequest(contract=contract, market=market, model=model)
        quote = generated("api.quotes.quote").sync(client=client, body=request)
        codes.append([warning.code for warning in quote.warnings])
    assert codes == [["zero_rate"], []]


def test_a_batch_takes_the_type_of_a_quote_and_a_refusal_is_a_problem_document(client):
    models, body = generated("models"), next(each.body for each in EXAMPLES if each.name == "quote")
    good, bad = (models.QuoteRequest.from_dict(each) for each in (body, body | {"market": {"spot": -1}}))
    assert type(models.BatchRequest.from_dict({"quotes": [body]}).quotes[0]) is models.QuoteRequest
    batch = generated("api.quotes.batch").sync(client=client, body=models.BatchRequest(quotes=[good, bad]))
    assert [type(result) for result in batch.results] == [models.Quote, models.FailedQuote]
    problem = generated("api.quotes.quote").sync(client=client, body=bad)
    assert (problem.status, problem.errors[0].field) == (422, "market.spot")
