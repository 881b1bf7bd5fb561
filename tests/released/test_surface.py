"""Every route, field, flag and setting of release 1.0.0 is still offered.

`surface.json` holds that release's OpenAPI document without its prose, whether each flag takes a value, and a valid
value for each setting. It is never regenerated.
"""

import argparse
import copy
import json
import math
from pathlib import Path

import pytest

from app.command.main import build_parser
from app.main import create_app
from app.settings import Limits, Settings
from engines.cache import cache_root

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())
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
    """How `new` fails a program that sends or reads `old`. Each old form is held against its nearest new one."""
    found = []
    for was in forms(old, RELEASED["schemas"]):
        kinds = {was["type"], "number"} if is_sent and was["type"] == "integer" else {was["type"]}
        alike = [
            form
            for form in forms(new, schemas)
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


def breaks_of_route(route, document):
    (verb, path), was = route.split(), RELEASED["routes"][route]
    operation, schemas = document["paths"][path][verb], document["components"]["schemas"]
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


@pytest.mark.parametrize("route", RELEASED["routes"])
def test_a_route_takes_and_gives_all_that_it_did(document, route):
    excused = {f"{column}: no longer always there" for column in CHOSEN_COLUMNS if route == "post /v1/books"}
    assert set(breaks_of_route(route, document)) <= excused


def test_a_problem_document_holds_all_that_it_did(document):
    problem = {"$ref": "ProblemDocument"}
    assert breaks(problem, problem, document["components"]["schemas"], "problem", is_sent=False) == []


def test_the_comparison_notices_each_kind_of_break(document):
    harmed = copy.deepcopy(document)
    schemas = harmed["components"]["schemas"]
    del schemas["Turbo"]["properties"]["parity"]
    schemas["Turbo"]["properties"]["direction"]["enum"].remove("short")
    schemas["Kou"]["properties"]["up_rate"]["maximum"] = 10
    schemas["MarketInputs"]["required"].append("rate")
    schemas["Quote"]["required"].remove("paths")
    schemas["Quote"]["properties"]["price"] = {"type": "string"}
    assert set(breaks_of_route("post /v1/quotes", harmed)) == {
        "body.contract.parity: gone",
        "body.contract.direction: short is gone",
        "body.model.jumps.up_rate: tighter maximum",
        "body.market.rate: now required",
        "answer.paths: no longer always there",
        "answer.price: number is gone",
    }


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_has_its_flags_and_needs_no_new_one(command):
    parser = build_parser()
    if command:
        (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
        parser = commands.choices[command]
        parser.parse_args([] if command == "serve" else ["FILE"])
    takes_value = {flag: action.nargs != 0 for action in parser._actions for flag in action.option_strings}
    assert RELEASED["commands"][command].items() <= takes_value.items()


def test_every_setting_is_still_read(monkeypatch, tmp_path):
    # Whole numbers differ from their defaults by one, to show that they were read.
    values = {name: value + 1 if isinstance(value, int) else value for name, value in RELEASED["settings"].items()}
    for name, value in (values | {"cache_dir": tmp_path}).items():
        monkeypatch.setenv(f"TURBOQUOTE_{name.upper()}", str(value))
    settings, limits = Settings(), Limits()
    read = {name: getattr(each, name) for each in (settings, limits) for name in each.model_fields_set}
    assert read | {"api_keys": ",".join(settings.keys)} == values
    assert cache_root() == tmp_path
