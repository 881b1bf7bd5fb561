"""The manual's examples run, and its lists are whole."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from app.command.main import main
from engines.catalog import METHODS
from tests.support.server import ROOT

PAGES = {page.name: page.read_text() for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(language):
    found = [
        (name, block) for name, text in PAGES.items() for block in re.findall(rf"```{language}\n(.*?)```", text, re.S)
    ]
    return [
        pytest.param(block, id=name)
        for name, block in found
        if language == "json" or re.match("curl|turboquote (?!serve)", block)
    ]


@pytest.mark.parametrize("block", blocks("json"))
def test_each_request_prices(server, block):
    request = json.loads(block)
    if "turbos" in request:
        assert min(server.post("/v1/books", request)["price"]) > 0
    else:
        assert server.post("/v1/quotes", request)["price"] > 0


def printed_by(command, server, capsys):
    """A plain `turboquote` command runs in this process, which saves the three seconds that it takes to start."""
    if plain := re.fullmatch(r"turboquote ([^|&;<>$*]+)(?:> (\S+))?", command):
        code, (output, complaint) = main(shlex.split(plain[1], comments=True)), capsys.readouterr()
        assert code == 0, complaint
        if plain[2]:
            Path(plain[2]).write_text(output)
        return "" if plain[2] else output
    script = command.replace("localhost:8000", f"127.0.0.1:{server.port}")
    script = script.replace("curl ", "curl --fail --noproxy '*' ")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(["bash", "-e", "-c", script], env=variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("block", blocks("sh"))
def test_each_command_succeeds(server, tmp_path, monkeypatch, capsys, block):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    commands = [block] if block.startswith("curl") else block.replace("\\\n", "").splitlines()
    assert any([printed_by(command, server, capsys) for command in commands])  # noqa: C419 - all must run


def test_the_readme_shows_what_its_request_answers(server):
    request = json.loads(re.search(r"-d '(.*?)'", PAGES["README.md"], re.S)[1])
    reply, shown = (
        server.post("/v1/quotes", request),
        re.search(r'"price": ([\d.]+), "std_error": ([\d.]+)', PAGES["README.md"]),
    )
    assert round(reply["price"], 5) == float(shown[1]) and reply["std_error"] == float(shown[2])


def test_every_method_and_warning_is_in_the_manual():
    sources = "".join(path.read_text() for package in ("app", "engines") for path in (ROOT / package).rglob("*.py"))
    warnings = set(re.findall(r'(?:Notice|\.warn)\(\s*"(\w+)"', sources))
    assert len(warnings) > 10
    assert [code for code in warnings if f"`{code}`" not in "".join(PAGES.values())] == []
    assert [name for name in METHODS if PAGES["methods.md"].count(f"| `{name}` |") < 2] == []


def test_every_link_leads_somewhere():
    for name, text in PAGES.items():
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
            assert (ROOT / ("" if name == "README.md" else "docs") / target).exists(), (name, target)
