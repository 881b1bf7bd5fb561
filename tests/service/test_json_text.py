"""JSON is measured before it is built, and repeated keys are reported."""

import json
import random
import tracemalloc

import pytest

from app.schemas import json_text
from app.schemas.base import parse
from app.schemas.json_text import duplicate_keys, read_json, shape_of, split_list, split_object
from app.schemas.quotes import QuoteRequest
from engines.errors import InputError
from tests.operations.bodies import CONTRACT, QUOTE


def made_up(generator, levels):
    def text():
        return "".join(generator.choices('[]{},:"\\aé', k=generator.randrange(6)))

    entries = range(generator.randrange(1, 4))
    kind = generator.randrange(4 if levels else 2)
    if kind < 2:
        return text() if kind else generator.random()
    return [made_up(generator, levels - 1) for _ in entries] if kind == 2 else {text(): made_up(generator, levels - 1)}


def depth_of(value):
    members = value.values() if isinstance(value, dict) else value
    return 1 + max(map(depth_of, members)) if isinstance(value, dict | list) else 0


def fields(notices):
    assert {notice.code for notice in notices} <= {"duplicate_key"}
    return [notice.message.split("`")[1] for notice in notices]


@pytest.mark.parametrize("block", [1, 7, 1 << 20])
def test_the_shape_is_that_of_the_built_document_wherever_blocks_end(monkeypatch, block):
    monkeypatch.setattr(json_text, "MEBIBYTE", block)
    generator = random.Random(block)
    for _ in range(100):
        document = [made_up(generator, 4) for _ in range(generator.randrange(1, 5))]
        shape = shape_of(json.dumps(document, ensure_ascii=False).encode())
        assert (shape.depth, shape.entries) == (depth_of(document), len(document))


@pytest.mark.parametrize("entry", ["{}", "[]", "[[%d]]", "%d.5", '"%d"', '{"nights":%d}', '{"%d":{"a":"b"}}'])
def test_the_estimate_covers_the_memory_that_building_takes(entry):
    text = f"[{','.join(entry.replace('%d', str(number)) for number in range(5000))}]".encode()
    tracemalloc.start()
    try:
        read_json(text)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < shape_of(text).built_bytes < 5 * peak


def test_repeated_keys_are_named_by_their_paths():
    text = b'{"a": 1, "b": [{}, {"c": NaN, "\\u0063": 2}], "a": {"d": 1, "d": 1}, "e": "\\"f\\":1,\\"f\\":2"}'
    assert fields(duplicate_keys(text)) == ["a", "a.d", "b.1.c"]
    assert fields(duplicate_keys(b'[{"c": 1, "c": 2}]', "turbos.expiry")) == ["turbos.expiry.0.c"]
    assert duplicate_keys(json.dumps(QUOTE).encode()) == duplicate_keys(b'"{"') == []


def test_splitting_keeps_the_last_of_a_repeated_member_and_says_so():
    members, notices = split_object(b'\xef\xbb\xbf{"a": 1, "b": {"c": 1, "c": 2}, "a": [2, "],"]}')
    assert fields(notices) == ["a"]
    assert fields(split_object(members["b"], "b")[1]) == ["b.c"]
    assert [bytes(each) for each in split_list(bytes(members["a"]), "a", 2, "Too many.")] == [b"2", b'"],"']
    with pytest.raises(InputError, match="a: Too many"):
        split_list(bytes(members["a"]), "a", 1, "Too many.")
    assert split_object(b"[]") is split_object(b'{"a": NaN}') is split_list(b"{}", "a", 1, "") is None


@pytest.mark.parametrize(
    ("change", "field"),
    [
        (lambda: {"monitoring": {"type": "discrete", "times": [True] * 1000}}, "contract.monitoring.times.0"),
        (lambda: dict.fromkeys(map(str, range(110_000))), "body"),
    ],
)
def test_a_flood_of_faults_is_not_built(change, field):
    with pytest.raises(InputError) as raised:
        parse(QuoteRequest, json.dumps({**QUOTE, "contract": CONTRACT | change()}).encode())
    assert [fault.field for fault in raised.value.faults] == [field]
