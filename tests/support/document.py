"""The OpenAPI document's own examples, as requests. Run as a module, it records their answers for the document."""

import json
from dataclasses import dataclass

from app.openapi import ANSWERS
from tests.support.server import Server

JSON, FILE = "application/json", "application/octet-stream"
SHOWN_DIGITS = 6


@dataclass
class Example:
    path: str
    verb: str
    operation: dict
    title: str = ""
    media_type: str | None = None
    body: dict | str | None = None

    def __str__(self):
        return f"{self.name} {self.title}".strip()

    @property
    def name(self):
        return self.operation["operationId"]

    @property
    def options(self):
        """The query: each option whose field has `examples`, as a required one must."""
        parameters = [each for each in self.operation["parameters"] if each.get("in") == "query"]
        return {each["name"]: each["schema"]["examples"][0] for each in parameters if "examples" in each["schema"]}

    def send(self, server):
        content = json.dumps(self.body) if self.media_type == JSON else self.body
        headers = {"Content-Type": self.media_type} if self.media_type else {}
        return server.client.request(self.verb, self.path, params=self.options, content=content, headers=headers)


def examples(document):
    """At least one for each route."""
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            content = operation.get("requestBody", {}).get("content", {})
            if JSON in content:
                assert content[JSON]["examples"], f"{path} needs an example"
                for title, each in content[JSON]["examples"].items():
                    yield Example(path, verb, operation, title, JSON, each["value"])
            elif content:
                yield Example(path, verb, operation, media_type=FILE, body=content[FILE]["example"])
            else:
                yield Example(path, verb, operation)


def _steady(answer):
    """Without the digits and times that would change the file at each recording."""
    if isinstance(answer, dict):
        return {name: 1.0 if name == "elapsed_ms" else _steady(value) for name, value in answer.items()}
    if isinstance(answer, list):
        return [_steady(value) for value in answer]
    return float(f"{answer:.{SHOWN_DIGITS}g}") if isinstance(answer, float) else answer


def record_answers():
    answers = {}
    with Server() as server:
        for example in examples(server.client.get("/openapi.json").json()):
            if example.name not in answers and JSON in example.operation["responses"]["200"]["content"]:
                answers[example.name] = _steady(example.send(server).raise_for_status().json())
    lines = (f"  {json.dumps(name)}: {json.dumps(answer)}" for name, answer in answers.items())
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record_answers()
