"""The layer `solve`: which columns are solved for a book's rows."""

import numpy as np

from engines.book.solve.solver import DueCohort, solve
from engines.book.terms.cohort import Cohort
from tests.support.book_engine import groups_at, plain_book
from tests.support.pricing import book
from tests.support.samples import Draw

TOLERANCE = 1e-7


def buffered_book(count):
    draw = Draw(1)
    barriers = [draw.uniform(97, 99.9) for _ in range(count)]
    strikes = [each * draw.uniform(0.985, 0.995) for each in barriers]
    return plain_book(nights=5, session_left=0.05, strike=strikes, barrier=barriers) | {"tolerance": TOLERANCE}


def solution_of(request, previous=None):
    (group,), moment = groups_at(request)
    return solve([DueCohort(Cohort.of(group.problem, None), group.rows, previous)], moment.spot, TOLERANCE, 1280)[0]


def test_a_few_columns_stand_for_many_rows_and_every_row_is_placed_once():
    solution = solution_of(buffered_book(1000))
    assert sum(len(part.series.degrees) for part in solution.parts) < 50
    assert sorted(np.concatenate([part.rows["index"] for part in solution.parts])) == list(range(1000))
    assert not len(solution.unsolved)


def test_a_row_read_from_a_series_is_worth_what_its_own_column_is():
    together, alone = book(buffered_book(1000) | {"fields": ["price"]})["price"][:3], []
    for row in range(3):
        request = buffered_book(1000)
        request["turbos"] |= {name: request["turbos"][name][row] for name in ("strike", "barrier")}
        alone += book(request | {"fields": ["price"]})["price"]
    np.testing.assert_allclose(together, alone, rtol=0, atol=100 * TOLERANCE)


def test_an_edit_reads_the_series_that_were_solved_before_it():
    request = buffered_book(1000)
    before = solution_of(request)
    request["turbos"] |= {name: request["turbos"][name][::-2] for name in ("strike", "barrier")}
    after = solution_of(request, before)
    assert {id(part.series) for part in after.parts} <= {id(part.series) for part in before.parts}
    assert sum(len(part.rows) for part in after.parts) == 500
