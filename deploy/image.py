"""Builds the image, runs it, and checks it from outside. `make image` runs this; it needs only the standard library."""

import argparse
import json
import math
import re
import shutil
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
ENGINES = ("podman", "buildah", "docker")
"""Docker comes last because its command may be there without its daemon."""
PATIENCE_SECONDS = 900
"""A first start compiles every kernel."""
BARRIER = {
    "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 95, "rebate": 3},
    "market": {"spot": 100, "rate": 0.08, "dividend_yield": 0.04},
    "model": {"type": "black_scholes", "volatility": 0.25},
}
PUBLISHED_PRICE = 6.7924
"""Haug, The Complete Guide to Option Pricing Formulas, table of standard barrier options."""


def found(pattern: str, text: str = DOCKERFILE) -> str:
    match = re.search(pattern, text, re.MULTILINE)
    assert match, pattern
    return match[1]


COMMAND, HEALTH_CHECK = json.loads(found(r"^CMD (.*)")), json.loads(found(r"^HEALTHCHECK .*\n +CMD (.*)"))
TAG = "turboquote:" + found(r'__version__ = "(.*)"', (ROOT / "app/__init__.py").read_text())


def confirm(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"failed: {claim}")
    print(f"ok: {claim}", flush=True)


class Container:
    def __init__(self, engine: str) -> None:
        self.engine, self.name = engine, f"turboquote-check-{uuid.uuid4().hex[:8]}"
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]

    def inside(self, command: list[str]) -> list[str]:
        if self.engine != "buildah":
            return [self.engine, "exec", self.name, *command]
        # Buildah publishes no ports, so the service shares the host's network and keeps to its loopback.
        settings = ["--env", "TURBOQUOTE_HOST=127.0.0.1", "--env", f"TURBOQUOTE_PORT={self.port}"]
        return ["buildah", "run", "--network", "host", *settings, self.name, "--", *command]

    @contextmanager
    def serving(self) -> Iterator[subprocess.Popen[bytes]]:
        if self.engine == "buildah":
            subprocess.run(["buildah", "from", "--pull-never", "--name", self.name, TAG], check=True)
            start, remove = self.inside(COMMAND), ["buildah", "rm", self.name]
        else:
            ports = f"127.0.0.1:{self.port}:{found(r'^EXPOSE (.*)')}"
            start = [self.engine, "run", "--name", self.name, "--read-only", "--publish", ports, TAG]
            remove = [self.engine, "rm", "--force", "--volumes", self.name]
        process = subprocess.Popen(start, stdin=subprocess.DEVNULL)
        try:
            yield process
        finally:
            print("Stopping the container; Buildah calls that an error.", flush=True)
            process.terminate()
            try:
                process.wait(PATIENCE_SECONDS)
            finally:
                subprocess.run(remove, stdout=subprocess.DEVNULL)

    def ask(self, path: str, body: Any = None) -> Any:
        """The JSON of a 200, or else an `OSError`."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)
        content = json.dumps(body) if isinstance(body, dict) else body
        connection.request("GET" if body is None else "POST", path, content, {"Connection": "close"})
        with connection.getresponse() as reply:
            if reply.status != 200:
                raise OSError(f"{path} answered {reply.status}: {reply.read().decode()}")
            return json.load(reply)

    def is_ready(self) -> bool:
        try:
            return bool(self.ask("/readyz"))
        except OSError:
            return False


def documented_requests(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for path, operations in document["paths"].items():
        operation = operations.get("post", {})
        options = [each for each in operation.get("parameters", []) if each.get("in") == "query"]
        query = urlencode(
            {each["name"]: each["schema"]["examples"][0] for each in options if "examples" in each["schema"]}
        )
        for content in operation.get("requestBody", {}).get("content", {}).values():
            bodies = [each["value"] for each in content.get("examples", {}).values()] or [content.get("example")]
            yield from ((f"{path}?{query}", body) for body in bodies if body)


def check_prices(container: Container) -> None:
    price = container.ask("/v1/quotes", BARRIER)["price"]
    confirm(round(price, 4) == PUBLISHED_PRICE, f"a quote, {price:.6f}, is the published {PUBLISHED_PRICE}")

    terms = json.loads((ROOT / "examples/turbo.json").read_text())
    terms = {name: terms[name] for name in ("contract", "market", "model")}
    alone = container.ask("/v1/quotes", terms)["price"]
    turbos = terms.pop("contract")
    (in_book,) = container.ask("/v1/books", {**terms, "turbos": turbos})["price"]
    confirm(math.isclose(in_book, alone, rel_tol=1e-4), f"a book's row, {in_book:.6f}, is its quote, {alone:.6f}")

    # Between them these import every library, some of whose files the Dockerfile deletes.
    answers = [container.ask(*request) for request in documented_requests(container.ask("/openapi.json"))]
    confirm(not any(answer.get("errors") for answer in answers), f"the {len(answers)} documented examples are answered")


def check(engine: str) -> None:
    container, end = Container(engine), time.monotonic() + PATIENCE_SECONDS
    with container.serving() as process:
        while not container.is_ready() and process.poll() is None and time.monotonic() < end:
            time.sleep(1)
        confirm(container.is_ready(), "the service is ready")
        confirm(subprocess.run(container.inside(HEALTH_CHECK)).returncode == 0, "the health check passes")
        user = subprocess.check_output(container.inside(["id", "-u"]), text=True).strip()
        confirm(user == found(r"^USER (\d+)"), f"it runs as user {user}")
        check_prices(container)


def main() -> None:
    parser = argparse.ArgumentParser(description="Any other argument goes to the engine's build command.")
    parser.add_argument("--engine", choices=ENGINES, default=next(filter(shutil.which, ENGINES), None))
    arguments, for_build = parser.parse_known_args()
    if not arguments.engine or not shutil.which(arguments.engine):
        parser.error(f"install {arguments.engine or 'Docker, Podman or Buildah'}")
    # The OCI format, which the other two write by default, has no health check.
    image_format = [] if arguments.engine == "docker" else ["--format", "docker"]
    try:
        subprocess.run([arguments.engine, "build", *image_format, "--tag", TAG, *for_build, str(ROOT)], check=True)
        check(arguments.engine)
    except (OSError, subprocess.SubprocessError) as error:
        sys.exit(f"failed: {error}")
    print(f"{TAG} is built and checked, with {arguments.engine}.")


if __name__ == "__main__":
    main()
