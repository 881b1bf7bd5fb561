"""Every route, field, flag and setting of the earlier releases is still offered.

Each `surface.json` holds a release's OpenAPI document without its prose, whether each flag takes a value, a valid
value for each setting, and the fields of each message that a client may stream. It is never regenerated.
"""

import argparse
import copy
import json
import math
from pathlib import Path

import pytest

from app.command.main import build_parser
from app.main import create_app
from app.schemas import stream
from app.settings import Limits, Settings
from engines.cache import cache_root

HERE = Path(__file__).parent
RELEASES = {
    "e025c11": json.loads((HERE / "surface.json").read_text()),
    "3f3dd01": json.loads((HERE / "3f3dd01" / "surface.json").read_text()),
}
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
CHOSEN_COLUMNS = {
    "answer.price",
    "answer.delta",
    "answer.gamma",
    "answer.gap_premium",
    "answer.knock_probability",
    "answer.state",
}
"""A book's `fields` can leave these out. A released request has none, and test_saved.py sees it get them all."""


def forms(schema, schemas):
    """The forms that a value may take, with no union, reference or list of choices left at the top."""
    if "$ref" in schema:
        return forms(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "enum" in schema:
        return [{"type": schema["type"], "const": choice} for choice in schema["enum"]]
    branches = schema.get("anyOf") or schema.get("oneOf")
    return [form for branch in branches for form in forms(branch, schemas)] if branches else [schema]


def breaks(old, new, schemas, path, is_sent):
    """How `new` fails a program that sends or reads `old`. Each old form is held against its nearest new one.

    `schemas` is a pair: the named schemas of the release, and today's.
    """
    found = []
    # An empty schema promised nothing.
    for was in filter(None, forms(old, schemas[0])):
        kinds = {was["type"], "number"} if is_sent and was["type"] == "integer" else {was["type"]}
        alike = [
            form
            for form in forms(new, schemas[1])
            if form.get("type") in kinds and ("const" not in form or form["const"] == was.get("const"))
        ]
        gone = [f"{path}: {was.get('const', was['type'])} is gone"]
        found += min((list(changes(was, form, schemas, path, is_sent)) for form in alike), key=len, default=gone)
    return found


def changes(was, now, schemas, path, is_sent):
    required_then, required_now = set(was.get("required", [])), set(now.get("required", []))
    if is_sent:
        yield from (f"{path}.{name}: now required" for name in required_now - required_then)
        tighter = [name for name in UPPER_BOUNDS if now.get(name, math.inf) < was.get(name, math.inf)]
        tighter += [name for name in LOWER_BOUNDS if now.get(name, -math.inf) > was.get(name, -math.inf)]
        yield from (f"{path}: tighter {name}" for name in tighter)
    else:
        yield from (f"{path}.{name}: no longer always there" for name in required_then - required_now)
    for name, field in was.get("properties", {}).items():
        if name in now.get("properties", {}):
            yield from breaks(field, now["properties"][name], schemas, f"{path}.{name}", is_sent)
        else:
            yield f"{path}.{name}: gone"
    for name in ("items", "additionalProperties"):
        if name in was:
            yield from breaks(was[name], now.get(name) or {}, schemas, f"{path}[]", is_sent)


def schemas_of(release, document):
    return RELEASES[release]["schemas"], document["components"]["schemas"]


def parts(kind):
    return [(release, name) for release, surface in RELEASES.items() for name in surface.get(kind, ())]


def breaks_of_route(release, route, document):
    (verb, path), was = route.split(), RELEASES[release]["routes"][route]
    operation, schemas = document["paths"][path][verb], schemas_of(release, document)
    found = [] if operation["operationId"] == was["name"] else ["generated clients would rename it"]
    options = [each for each in operation["parameters"] if each.get("in") == "query"]
    query = {
        "type": "object",
        "properties": {each["name"]: each["schema"] for each in options},
        "required": [each["name"] for each in options if each["required"]],
    }
    found += breaks(was.get("query", {"type": "object"}), query, schemas, "query", is_sent=True)
    if "body" in was:
        body = operation["requestBody"]["content"]["application/json"]["schema"]
        found += breaks(was["body"], body, schemas, "body", is_sent=True)
    for media_type, answer in was["answers"].items():
        now = operation["responses"]["200"]["content"][media_type]["schema"]
        found += breaks(answer, now, schemas, "answer", is_sent=False)
    return found


@pytest.fixture(scope="module")
def document():
    return create_app().openapi()


@pytest.mark.parametrize(("release", "route"), parts("routes"))
def test_a_route_takes_and_gives_all_that_it_did(document, release, route):
    excused = {f"{column}: no longer always there" for column in CHOSEN_COLUMNS if route == "post /v1/books"}
    assert set(breaks_of_route(release, route, document)) <= excused


@pytest.mark.parametrize("release", RELEASES)
def test_a_problem_document_holds_all_that_it_did(document, release):
    problem = {"$ref": "ProblemDocument"}
    assert breaks(problem, problem, schemas_of(release, document), "problem", is_sent=False) == []


def test_the_comparison_notices_each_kind_of_break(document):
    harmed = copy.deepcopy(document)
    schemas = harmed["components"]["schemas"]
    del schemas["Turbo"]["properties"]["parity"]
    schemas["Turbo"]["properties"]["direction"]["enum"].remove("short")
    schemas["Kou"]["properties"]["up_rate"]["maximum"] = 10
    schemas["MarketInputs"]["required"].append("rate")
    schemas["Quote"]["required"].remove("paths")
    schemas["Quote"]["properties"]["price"] = {"type": "string"}
    assert set(breaks_of_route("e025c11", "post /v1/quotes", harmed)) == {
        "body.contract.parity: gone",
        "body.contract.direction: short is gone",
        "body.model.jumps.up_rate: tighter maximum",
        "body.market.rate: now required",
        "answer.paths: no longer always there",
        "answer.price: number is gone",
    }


@pytest.mark.parametrize(("release", "command"), parts("commands"))
def test_a_command_has_its_flags_and_needs_no_new_one(release, command):
    parser = build_parser()
    if command:
        (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
        parser = commands.choices[command]
        parser.parse_args({"serve": [], "forecast": ["FILE", "--kind", "index"]}.get(command, ["FILE"]))
    takes_value = {flag: action.nargs != 0 for action in parser._actions for flag in action.option_strings}
    assert RELEASES[release]["commands"][command].items() <= takes_value.items()


@pytest.mark.parametrize(("release", "kind"), parts("messages"))
def test_a_message_takes_the_fields_that_it_did(release, kind):
    schema = {"open": stream.Open, "tick": stream.Tick, "update": stream.Update, "close": stream.Envelope}[kind]
    assert set(RELEASES[release]["messages"][kind]) <= set(schema.model_fields)


@pytest.mark.parametrize("release", RELEASES)
def test_every_setting_is_still_read(monkeypatch, tmp_path, release):
    # Whole numbers differ from their defaults by one, to show that they were read.
    released = RELEASES[release]["settings"]
    values = {name: value + 1 if isinstance(value, int) else value for name, value in released.items()}
    for name, value in (values | {"cache_dir": tmp_path}).items():
        monkeypatch.setenv(f"TURBOQUOTE_{name.upper()}", str(value))
    settings, limits = Settings(), Limits()
    read = {name: getattr(each, name) for each in (settings, limits) for name in each.model_fields_set}
    assert read | {"api_keys": ",".join(settings.keys)} == values
    assert cache_root() == tmp_path
