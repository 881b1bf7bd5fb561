"""The layer `terms`: from a group's dates and rules to its stages and levels."""

import numpy as np
import pytest

from engines.book.terms.cohort import Cohort
from engines.book.terms.stages import AT_BARRIER, Session
from tests.support.book_engine import DAY_STD, NIGHT_STD, groups_at, plain_book


def cohort_of(request):
    (group,), _ = groups_at(request)
    return Cohort.of(group.problem, None), group.rows


def test_sessions_and_nights_alternate_and_share_their_moves():
    stages = cohort_of(plain_book(nights=3, session_left=0.25))[0].stages
    assert stages.table["is_gap"].tolist() == [0, 1, 0, 1, 0, 1, 0]
    assert (stages.table["gap_check"][1::2] == AT_BARRIER).all()
    moves = [stages.moves[place] for place in stages.table["move"]]
    variances = [each.variance if isinstance(each, Session) else each[0].std ** 2 for each in moves]
    assert variances == pytest.approx([0.25 * DAY_STD**2, *[NIGHT_STD**2, DAY_STD**2] * 3])
    assert len(set(stages.table["move"].tolist())) == 3


def test_a_digest_names_what_lies_ahead_and_not_how_much_of_today_is_left():
    noon, late = (cohort_of(plain_book(nights=3, session_left=left))[0] for left in (0.5, 0.01))
    assert noon.first_digest == late.first_digest != cohort_of(plain_book(nights=4))[0].first_digest


def test_levels_are_in_units_of_the_barrier_and_take_each_nights_financing():
    cohort, rows = cohort_of(plain_book(nights=2, strike=[90.0, 40.0], barrier=[95.0, 50.0], financing_rate=0.36))
    levels = cohort.columns(1.0, cohort.terms(rows))
    growth = (1 + 0.36 * cohort.changes.days / 360).prod()
    assert growth > 1.002
    np.testing.assert_allclose(levels.strikes[[0, -1]], np.outer([1, growth], [90 / 95, 0.8]))
    np.testing.assert_allclose(levels.barriers[-1], growth)
