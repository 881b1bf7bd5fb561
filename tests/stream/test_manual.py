"""The examples on each page of the stream's manual are one real conversation."""

import json
import re

import pytest

from app.stream.server.errors import CODES
from tests.stream.rig import Rig, in_a_loop
from tests.support.server import ROOT

SENT = {"open", "tick", "update", "snapshot", "watch", "close"}
ANSWERED = {"quotes", "knock_out", "snapshot", "closed", "error"}


def examples(page):
    return list(map(json.loads, re.findall(r"```jsonc\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)))


def shows(example, message):
    """An example may leave fields out, and round prices and totals."""
    rounded = {name: pytest.approx(example[name], rel=2e-4) for name in ("price", "totals") if name in example}
    return all(message.get(name) == value for name, value in (example | rounded).items())


@pytest.mark.parametrize("page", ["stream.md", "stream-day.md"])
@in_a_loop
async def test_the_manual_shows_real_messages(page):
    watcher = (owner := Rig()).connect()
    answers, fields = [], set()
    for example in examples(page):
        if example["type"] in SENT and "request" not in example:
            (watcher if example["type"] == "watch" else owner).send(example.pop("type"), example.pop("book"), **example)
            for line in (owner, watcher) * 2:
                await line.settle()
            answers, owner.messages, watcher.messages = owner.messages + watcher.messages, [], []
            refusals = [each for each in answers if "refused" in each and each.get("code") != "not_open"]
            assert refusals == []
            fields |= {name for each in answers if each["type"] == "quotes" for name in each}
        else:
            assert any(shows(example, each) for each in answers), (example, answers)
    reference = (ROOT / "docs/stream.md").read_text()
    assert page != "stream.md" or [name for name in fields if not re.search(f'[`"]{name}[`"]', reference)] == []


def test_the_manual_has_every_message_and_every_code():
    assert {each["type"] for each in examples("stream.md")} == SENT | ANSWERED
    assert [code for code in CODES.values() if f"| `{code}` |" not in (ROOT / "docs/stream.md").read_text()] == []
