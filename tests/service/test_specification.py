"""The OpenAPI document: stored, described, runnable, and true."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jsonschema_rs

from app.main import create_app
from app.schemas.base import Schema
from tests.support.document import examples
from tests.support.server import ROOT, Server

STORED = ROOT / "openapi" / "openapi.json"
SPECIFICATION = json.loads(STORED.read_text())
SCHEMAS = SPECIFICATION["components"]["schemas"]
OPERATIONS = [operation for operations in SPECIFICATION["paths"].values() for operation in operations.values()]
OPTIONS = {
    f"{operation['operationId']}?{each['name']}": each
    for operation in OPERATIONS
    for each in operation["parameters"]
    if "name" in each
}
# Those of JSON Schema and OpenAPI that generators understand. `default` is not one: they would send it.
KEYWORDS = {
    *("$ref", "title", "description", "examples", "deprecated", "type", "format", "const", "enum"),
    *("allOf", "anyOf", "oneOf", "discriminator", "pattern", "minLength", "maxLength"),
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"),
    *("items", "prefixItems", "minItems", "maxItems", "uniqueItems"),
    *("properties", "additionalProperties", "propertyNames", "required", "minProperties", "maxProperties"),
}


def with_all_inside(schema):
    yield schema
    inside = [*schema.get("properties", {}).values(), schema.get("items"), schema.get("additionalProperties")]
    for each in inside + [each for name in ("anyOf", "oneOf", "allOf", "prefixItems") for each in schema.get(name, [])]:
        if isinstance(each, dict):
            yield from with_all_inside(each)


def faults(value, schema):
    validator = jsonschema_rs.Draft202012Validator(schema | {"components": {"schemas": SCHEMAS}})
    return [error.message for error in validator.iter_errors(value)]


def test_the_stored_document_has_not_drifted(server):
    assert server.client.get("/openapi.json").json() == SPECIFICATION, "run `make openapi`"


def test_every_field_and_parameter_has_a_description():
    fields = OPTIONS | {
        f"{name}.{field}": about
        for name, schema in SCHEMAS.items()
        for field, about in schema.get("properties", {}).items()
    }
    assert len(fields) > 200
    assert [name for name, about in fields.items() if not about.get("description")] == []


def test_schemas_hold_only_keywords_that_generators_read_rightly():
    schemas = [*SCHEMAS.values(), *(option["schema"] for option in OPTIONS.values())]
    assert {keyword for schema in schemas for each in with_all_inside(schema) for keyword in each} <= KEYWORDS
    assert faults({"fixings": 10**9 + 1}, SCHEMAS["ParisianClock"]) and not faults(
        {"fixings": 1}, SCHEMAS["ParisianClock"]
    )
    assert SCHEMAS["ParisianClock"]["properties"]["clock"]["description"].endswith("Default: `consecutive`.")


def test_no_two_models_share_a_name():
    """The document would show one in the other's place."""
    create_app()

    def descendants(model):
        return {model}.union(*map(descendants, model.__subclasses__()))

    names = Counter(model.__name__ for model in descendants(Schema) if not model.__name__.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_example_fits_its_schema():
    messages = [*SPECIFICATION["components"]["responses"].values()]
    messages += [
        each for operation in OPERATIONS for each in (operation.get("requestBody", {}), operation["responses"]["200"])
    ]
    for content in (content for message in messages for content in message.get("content", {}).values()):
        values = [each["value"] for each in content.get("examples", {}).values()]
        for value in values + ([content["example"]] if "example" in content else []):
            assert faults(value, content["schema"]) == [], "if it is an answer, run `make openapi`"
    for path in ("/v1/quotes", "/v1/books", "/v1/calibrations"):
        assert SPECIFICATION["paths"][path]["post"]["responses"]["200"]["content"]["application/json"]["example"]


def test_answers_carry_the_headers_that_are_documented_and_no_others_of_ours(server):
    for example in {each.name: each for each in examples(SPECIFICATION) if each.verb == "get"}.values():
        documented = {name.lower() for name in example.operation["responses"]["200"]["headers"]}
        assert {name for name in example.send(server).headers if name.startswith("x-")} == documented
    responses = SPECIFICATION["components"]["responses"]
    assert (
        "Retry-After" in responses["Overloaded"]["headers"]
        and "WWW-Authenticate" in responses["Unauthorised"]["headers"]
    )


def test_methods_lists_each_method_with_its_options(server):
    methods = {each["name"]: each for each in server.client.get("/v1/methods").json()["methods"]}
    assert list(methods) == SCHEMAS["MethodChoice"]["properties"]["name"]["enum"]
    assert methods["grid"]["options"] == ["tolerance"] and methods["probabilistic"]["bias"] == "inconsistent"


def test_schemathesis_finds_no_server_error_and_no_reply_off_the_document(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Server(workers=1, max_work=1e8) as server:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            STORED,
            "--url",
            server.url,
            "--checks",
            checks,
        ]
        command += [
            "--request-timeout",
            "600",
            "--seed",
            "1",
            "--max-examples",
            "15",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env={"NO_PROXY": "*"})
    assert result.returncode == 0, result.stdout[-4000:]
