"""A damaged cache costs a compilation and nothing else, and old ones go."""

import json
import os
import random
import shutil
import subprocess
import time

import numba
import pytest

from engines import kernel_cache
from engines.compiled import CACHE_DIRECTORY
from engines.kernel_cache import FIRST_RELEASE_STAMP, KEPT_SECONDS, STAMP, keep_on_disk, open_directory, recall
from tests.operations.bodies import simulation
from tests.support.server import COMMAND, ROOT, Server, environment

SOBOL = simulation(paths=4096, sampler="sobol")


def flip_a_bit(content):
    at = random.Random(len(content)).randrange(len(content))
    return content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]


DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "one bit": flip_a_bit,
}


def triple(number):
    return 3 * number


def as_in_a_new_process(directory):
    keep_on_disk(kernel := numba.njit(triple), triple, directory)
    return kernel


def is_loaded(directory, number):
    kernel = as_in_a_new_process(directory)
    assert kernel(number) == 3 * number
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_kernel_is_compiled_once_more(tmp_path, kind):
    assert [is_loaded(tmp_path, 2) for _ in range(2)] == [False, True]
    (file,) = tmp_path.iterdir()
    file.write_bytes(DAMAGE[kind](file.read_bytes()))
    assert [is_loaded(tmp_path, 2) for _ in range(2)] == [False, True]


def test_one_signature_never_gets_the_code_of_another(tmp_path):
    assert not is_loaded(tmp_path, 2) and not is_loaded(tmp_path, 0.5)
    shutil.copy(*tmp_path.iterdir())
    assert sorted([is_loaded(tmp_path, 2), is_loaded(tmp_path, 0.5)]) == [False, True]


def test_a_kernel_runs_though_it_cannot_be_stored(tmp_path):
    assert not is_loaded(tmp_path / "removed", 2)


def test_the_service_and_the_command_mend_a_damaged_cache(server, tmp_path):
    expected = server.post("/v1/quotes", SOBOL)["price"]
    copy = shutil.copytree(CACHE_DIRECTORY, tmp_path / CACHE_DIRECTORY.name, ignore=shutil.ignore_patterns("*.draft"))
    # A few small files stand for all: the whole cache takes half a minute to compile.
    files = [copy / "sobol.table", *copy.glob("engines.simulation.sobol._reverse_all.*")]
    assert len(files) > 1

    def by_the_service():
        with Server(workers=1, cache_dir=tmp_path) as healed:
            return healed.post("/v1/quotes", SOBOL)

    def by_the_command():
        terms = {"cwd": ROOT, "env": environment(cache_dir=tmp_path), "input": json.dumps(SOBOL).encode()}
        return json.loads(subprocess.check_output([*COMMAND, "quote", "-", "--json"], **terms))

    for ask, kind in ((by_the_service, "cut"), (by_the_command, "one bit")):
        for file in files:
            file.write_bytes(DAMAGE[kind](file.read_bytes()))
        assert ask()["price"] == expected
        assert all(recall(file) is not None for file in files)


def test_only_our_own_long_unused_directories_are_removed(tmp_path, monkeypatch):
    long_ago, lately = (time.time() - share * KEPT_SECONDS for share in (1.1, 0.9))
    removed = {"a" * 16: (STAMP, long_ago), "b" * 16: (FIRST_RELEASE_STAMP, long_ago)}
    kept = {
        "c" * 16: (STAMP, lately),
        "d" * 16: ("another program's", long_ago),
        "e" * 16: (STAMP, long_ago),
        "backup": (STAMP, long_ago),
    }
    for name, (file, used) in (removed | kept).items():
        (tmp_path / name).mkdir()
        (tmp_path / name / file).touch()
        os.utime(tmp_path / name / file, (used, used))
    monkeypatch.setenv("TURBOQUOTE_CACHE_DIR", str(tmp_path))
    assert open_directory("e" * 16) == tmp_path / ("e" * 16)
    assert {each.name for each in tmp_path.iterdir()} == set(kept)


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TURBOQUOTE_CACHE_DIR", str(tmp_path / "file"))
    file = open_directory("a" * 16) / "value"
    kernel_cache.store(file, [1, 2])
    assert recall(file) == [1, 2]
