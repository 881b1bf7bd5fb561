"""Shared books: what a second screen gets, and that it holds nobody up."""

import pytest

from app.stream.server import sharing
from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import at, book, ladder
from tests.support.stream import desk_at


async def watching(rig, gate=None, **fields):
    (watcher := rig.connect(gate)).send("watch", **fields)
    await watcher.message(all_rows=True)
    return watcher


@pytest.mark.parametrize(("owners", "watchers"), [("json", None), ("arrow", "json")])
@in_a_loop
async def test_a_watcher_gets_a_snapshot_all_rows_and_then_what_the_owner_gets(owners, watchers):
    await (rig := Rig()).open(book(ratio=[1, 1e-6]), shared=True, encoding=owners, max_move=0.5)
    rig.tick(101)
    await rig.settle()
    watcher = await watching(rig, encoding=watchers)
    assert (watcher.kinds(), watcher.rows(), rig.kinds()) == (["snapshot", "quotes"], rig.rows(), ["quotes"] * 2)
    for spot in (10, 96):
        rig.tick(spot)
        await rig.settle()
    await rig.ask("update", remove=["far"])
    await watcher.settle()
    assert [each | {"elapsed_ms": 0} for each in watcher.messages[2:]] == [
        each | {"elapsed_ms": 0} for each in rig.messages[2:]
    ]
    assert list(watcher.rows()) == ["near"]


@in_a_loop
async def test_a_watch_outlasts_its_owner_and_changes_nothing():
    rig, shared = Rig(), book() | {"shared": True}
    await rig.open(book())
    second = rig.connect()
    assert (await second.ask("watch"))["code"] == "not_shared"
    await rig.ask("open", **shared)
    assert (await second.ask("open", **shared))["code"] == "name_taken"
    watcher = await watching(rig)
    assert (await watcher.ask("tick", spot=50, valuation_time=at("10:01")))["code"] == "read_only"
    await rig.hang_up()
    await second.open(shared | {"turbos": ladder(3)["turbos"]})
    await watcher.until(lambda: list(watcher.rows()) == [0, 1, 2])
    assert watcher.kinds()[3:] == ["closed", "snapshot", "quotes"]
    watcher.send("close")
    await watcher.settle()
    await second.ask("tick", spot=50, valuation_time=at("10:01"))
    assert (len(watcher.messages), rig.capacity.shared.watcher_count) == (6, 0)


@pytest.mark.parametrize("max_waiting", [10_000, 40])
def test_a_slow_watcher_delays_nobody_and_catches_up(monkeypatch, max_waiting):
    monkeypatch.setattr(sharing, "MAX_WAITING", max_waiting)

    @in_a_loop
    async def fall():
        await (rig := Rig()).open(ladder(50), shared=True)
        slow, quick = await watching(rig, "slow"), await watching(rig)
        rig.hold("slow")
        for tick in range(100):
            rig.tick(round(99.7 - tick / 100, 2))
            assert (await rig.settle())["ticks"] == tick + 1
        assert len(quick.all(type="quotes")) == 101 and len(slow.stream.outbox) <= min(32 + 30, max_waiting)
        rig.release("slow")
        await slow.message(ticks=100, all_rows=True)
        assert slow.rows() == quick.rows() == rig.rows()
        if max_waiting == 40:
            assert slow.all(type="snapshot")[-1]["request"]["turbos"]["touched"].count(True) == 30
        else:
            assert slow.knock_outs() == rig.knock_outs()

    fall()


def test_shared_books_are_listed_while_they_are_open(server, desk):
    def listed():
        return [each for each in server.client.get("/v1/stream/books").json()["books"] if each["book"] in (7, "own")]

    desk.open(book(), 7, shared=True)
    desk.open(book(), "own")
    desk.step(101, at("10:01"), 7)
    assert listed() == [{"book": 7, "rows": 2, "spot": 101, "valuation_time": at("10:01")}]
    with desk_at(server) as watcher:
        watcher.send("watch", 7)
        assert [watcher.receive()["type"] for _ in range(2)] == ["snapshot", "quotes"]
        desk.send("close", 7)
        assert (watcher.receive(), listed()) == ({"type": "closed", "book": 7}, [])
