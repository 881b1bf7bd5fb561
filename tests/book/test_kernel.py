"""The layer `kernel`: the mesh, the matrices and the induction, against closed forms and plain quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from engines.book.kernel.columns import Tolerances
from engines.book.kernel.induction import induct
from engines.book.kernel.mesh import Extent, initial_mesh
from engines.book.kernel.operators import Operators
from engines.book.kernel.transitions import HIT_SLOT, session_transition
from engines.book.terms.cohort import Cohort
from engines.book.terms.stages import Session
from engines.spectral.panels import ASYMPTOTE_ROWS, ORDER, TO_VALUES, nodes_of
from tests.support.book_engine import DAY_STD, NIGHT_STD, NORMAL, groups_at, plain_book, put, touch_probability

TOLERANCE = 1e-8
MESH = initial_mesh(1.0, Extent(NIGHT_STD, 0.6, 0.3, 0.1), True, TOLERANCE)


def premiums_after_today(request, points):
    """The result of stage 1 for the request's one row: its premium at today's close, in units of its barrier."""
    (group,), _ = groups_at(request)
    cohort = Cohort.of(group.problem, None)
    levels, tolerances = cohort.columns(1.0, cohort.terms(group.rows)), Tolerances.of(TOLERANCE, 20 * TOLERANCE)
    functions, operators = induct(cohort.stages, levels, Operators(MESH, TOLERANCE), tolerances, 1280)
    edges, blocks = operators.mesh.block_edges, np.searchsorted(operators.mesh.edges, points, "right")
    places = (2 * points - edges[blocks] - edges[blocks + 1]) / (edges[blocks + 1] - edges[blocks])
    return [np.polyval(functions.numbers[1, 0, block, 0, ::-1], at) for block, at in zip(blocks, places, strict=True)]


def test_a_sessions_matrix_splits_the_paths_into_those_that_touch_and_those_that_survive():
    matrix, weighted, targets, _ = session_transition(Session(True, 0.0, DAY_STD**2, 0.0, 0.0, 0.0, None), MESH)
    one = np.zeros(matrix.shape[1])
    one[:-ASYMPTOTE_ROWS:ORDER], one[-2] = 1.0, 1.0
    touches, survivors = (
        (each[:-ASYMPTOTE_ROWS].reshape(-1, ORDER) @ TO_VALUES.T).ravel()
        for each in (weighted[:, HIT_SLOT], matrix @ one)
    )
    truths = [touch_probability(each, DAY_STD) for each in nodes_of(MESH.edges_of(targets))]
    np.testing.assert_allclose(touches, truths, atol=1e-11)
    np.testing.assert_allclose(survivors, 1 - touches, atol=1e-11)


def test_one_night_is_worth_a_put_at_the_barrier():
    points = np.linspace(1e-4, 0.03, 7)
    truths = [put(math.exp(each), 1.0, NIGHT_STD) for each in points]
    assert premiums_after_today(plain_book(nights=1), points) == pytest.approx(truths, abs=TOLERANCE)


def test_a_second_night_adds_its_put_over_the_paths_that_live_to_see_it():
    def at_open(start):
        def integrand(end):
            survival = 1 - math.exp(-2 * start * end / DAY_STD**2)
            density = NORMAL.pdf((end - start) / DAY_STD + DAY_STD / 2) / DAY_STD
            return survival * density * put(math.exp(end), 1.0, NIGHT_STD)

        return quad(integrand, 0.0, 0.1, epsabs=1e-12)[0]

    def density(end):
        return NORMAL.pdf((end - 0.005) / NIGHT_STD + NIGHT_STD / 2) / NIGHT_STD

    truth = put(math.exp(0.005), 1.0, NIGHT_STD) + quad(lambda end: density(end) * at_open(end), 0.0, 0.06)[0]
    assert premiums_after_today(plain_book(nights=2), np.array([0.005])) == pytest.approx([truth], abs=TOLERANCE)
