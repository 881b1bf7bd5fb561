"""The OpenAPI document: stored, described, runnable, and true."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.server import ROOT, Server

STORED = ROOT / "openapi" / "openapi.json"
SPECIFICATION = json.loads(STORED.read_text())
BODIES = [
    (path, media_type, content)
    for path, operations in SPECIFICATION["paths"].items()
    for media_type, content in operations.get("post", {}).get("requestBody", {}).get("content", {}).items()
]


def test_the_stored_document_has_not_drifted(server):
    assert server.client.get("/openapi.json").json() == SPECIFICATION, "run `make openapi`"


def test_every_field_and_parameter_has_a_description():
    schemas = SPECIFICATION["components"]["schemas"]
    fields = {
        f"{name}.{field}": about
        for name, schema in schemas.items()
        for field, about in schema.get("properties", {}).items()
    }
    for path, operations in SPECIFICATION["paths"].items():
        fields |= {f"{path}?{each['name']}": each for each in operations.get("post", {}).get("parameters", [])}
    assert len(fields) > 200
    assert [name for name, about in fields.items() if not about.get("description")] == []


@pytest.mark.parametrize(
    ("path", "media_type", "content"),
    [body for body in BODIES if "sheet" not in body[1]],
    ids=lambda value: str(value)[:20],
)
def test_every_example_runs(server, path, media_type, content):
    bodies = (
        [json.dumps(each["value"]) for each in content["examples"].values()]
        if "examples" in content
        else [content["example"]]
    )
    parameters = SPECIFICATION["paths"][path]["post"].get("parameters", [])
    required = {each["name"]: each["schema"]["examples"][0] for each in parameters if each["required"]}
    for body in bodies:
        response = server.client.post(path, params=required, content=body, headers={"content-type": media_type})
        assert response.status_code == 200 and not response.json().get("errors"), response.text


def test_methods_lists_each_method_with_its_options(server):
    methods = {each["name"]: each for each in server.client.get("/v1/methods").json()["methods"]}
    assert list(methods) == SPECIFICATION["components"]["schemas"]["MethodChoice"]["properties"]["name"]["enum"]
    assert methods["grid"]["options"] == ["tolerance"] and methods["probabilistic"]["bias"] == "inconsistent"


def test_schemathesis_finds_no_server_error_and_no_reply_off_the_document(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Server(max_work=1e8) as server:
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
            "25",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env={"NO_PROXY": "*"})
    assert result.returncode == 0, result.stdout[-4000:]
