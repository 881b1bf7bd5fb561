import math

import numba
import numpy as np
import pytest
from scipy import special, stats

from engines.numerics import elementary, normal
from engines.simulation import streams
from engines.simulation.block import CAPACITY, NORMAL, SPARE_NORMAL, STRIDE, UNIFORM, Block, Layout
from engines.simulation.monitors.adaptive import lambert
from engines.simulation.monitors.crossing import first_touch
from engines.simulation.sobol import bridge_matrix

GENERATOR = np.random.default_rng(1)


def over(function, values):
    return np.array([function(value) for value in values])


def ulps(got, wanted):
    return np.max(np.abs(got - wanted) / np.spacing(np.abs(wanted)))


def test_exp_is_within_a_few_ulp():
    values = np.r_[GENERATOR.uniform(-700, 700, 20_000), GENERATOR.normal(0, 1, 20_000)]
    assert ulps(over(elementary.exp, values), np.exp(values)) <= 4
    assert (elementary.exp(-math.inf), elementary.exp(0.0)) == (0.0, 1.0)


def test_log_is_within_a_few_ulp():
    values = np.r_[np.exp(GENERATOR.uniform(-700, 700, 20_000)), GENERATOR.uniform(0.5, 2, 20_000)]
    assert ulps(over(elementary.log, values), np.log(values)) <= 4


def test_sine_and_cosine_are_within_a_few_ulp():
    angles = GENERATOR.uniform(-np.pi / 4, np.pi / 4, 20_000)
    assert ulps(over(elementary.sine_and_cosine, angles).T, np.array([np.sin(angles), np.cos(angles)])) <= 4


def test_normal_distribution_keeps_relative_precision_in_the_tail():
    scores = np.linspace(-35, 8, 5000)
    assert over(normal.normal_below, scores) == pytest.approx(special.ndtr(scores), rel=1e-12, abs=0)


def test_lambert_w():
    values = np.geomspace(1e-9, 1e30, 500)
    assert over(lambert, values) == pytest.approx(special.lambertw(values).real, rel=1e-6)


def seeded_block(seed=7, first_path=0):
    block = Block(Layout(), CAPACITY)
    streams.seed_streams(block.streams, CAPACITY, streams.stream_keys(seed), first_path, 0)
    return block


def test_a_stream_is_numpys_sfc64_bit_for_bit():
    block, path = seeded_block(), 123
    reference = np.random.SFC64()
    reference.state = {**reference.state, "state": {"state": block.streams[path::STRIDE].copy()}}
    assert [streams.next_word(block.streams, path) for _ in range(1000)] == reference.random_raw(1000).tolist()


def test_a_stream_belongs_to_its_path_not_its_place():
    block = seeded_block()
    streams.draw_uniforms(block.state, block.streams, CAPACITY, UNIFORM)
    later = block[UNIFORM][1000:].copy()
    block = seeded_block(first_path=1000)
    streams.draw_uniforms(block.state, block.streams, CAPACITY, UNIFORM)
    assert np.array_equal(block[UNIFORM][:-1000], later)


def test_normals_are_normal_and_independent():
    block, rows = seeded_block(), []
    for _ in range(40):
        streams.draw_normal_pairs(block.state, block.streams, CAPACITY, NORMAL, SPARE_NORMAL)
        rows += [block[NORMAL].copy(), block[SPARE_NORMAL].copy()]
    draws = np.array(rows)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    for one, other in ((draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1])):
        for power in (1, 2):
            assert abs(np.corrcoef(one.ravel() ** power, other.ravel() ** power)[0, 1]) < 4 / math.sqrt(one.size)


def test_first_touch_follows_the_inverse_gaussian_law():
    before, after, variance = 0.3, 0.7, 0.5
    compiled = numba.njit(lambda shock, uniform: first_touch(before, after, variance, shock, uniform))
    shares = np.array(
        [compiled(*pair) for pair in zip(GENERATOR.normal(size=20_000), GENERATOR.random(20_000), strict=True)]
    )
    shape = before**2 / variance
    assert stats.kstest(shares / (1 - shares), stats.invgauss(before / after / shape, scale=shape).cdf).pvalue > 1e-3


def test_bridge_order_keeps_increments_independent():
    variances = GENERATOR.uniform(0.1, 2, 13)
    matrix = bridge_matrix(variances)
    assert matrix @ matrix.T == pytest.approx(np.diag(variances), abs=1e-12)
    assert matrix.sum(axis=0)[1:] == pytest.approx(0, abs=1e-12)
