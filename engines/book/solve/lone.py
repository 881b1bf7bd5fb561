"""A row that fits on no shared mesh. The grid of single quotes solves it as far back as the next session, giving V, and

    u(x) = (V(L exp(x)) - side (L exp(x) - K)) / L0

goes on a mesh of its own, L and K being that session's levels. From there it is a column like any other.
"""

import math
from dataclasses import replace

import numpy as np

from engines.book.kernel.columns import KEPT, Functions
from engines.book.kernel.induction import Reached, induct
from engines.book.kernel.mesh import VALUES_TO_POWERS, Mesh, initial_mesh
from engines.book.kernel.operators import Operators
from engines.book.solve.parts import Part
from engines.book.solve.placing import LEGS_TODAY, Placer
from engines.book.solve.sizing import SPOT_MARGIN, extent_of
from engines.book.solve.unwinding import Unwinding
from engines.book.terms.cohort import Cohort
from engines.book.terms.rows import Rows
from engines.book.terms.stages import STANDSTILL
from engines.grid.induction import Induction
from engines.grid.quote import FINEST_TOLERANCE, PANEL_MARGIN, typical_size
from engines.problem.gapless import gapless_timeline
from engines.problem.timeline import build_timeline
from engines.spectral.mesh import GridTooLargeError, initial_edges, within_limit
from engines.spectral.panels import ASYMPTOTE_ROWS, HIT, ORDER, VALUE, Piecewise, nodes_of, values_at

GRID_MARGIN = 20
"""Each bump for a vega gets panels of its own from the grid, so their errors do not cancel."""
LEAST_LEVEL_LEFT = 1e-3
"""Of today's. A level that tonight's dividend wipes out gives x no origin."""


def lone_part(placer: Placer, row: int, spot: float, deviation: float, most_nodes: int) -> Part | None:
    """None if the row has to be priced anew on every tick."""
    cohort, rows, tolerances = placer.cohort, placer.rows.take(own := np.array([row])), placer.tolerances
    if (stage := _next_session(cohort)) is None or placer.levels[row] <= 0:
        return None
    side, leg, level = float(rows.sides[0]), int(cohort.stages.table["levels_leg"][stage]) - 1, placer.levels[row]
    columns = cohort.columns(side, placer.terms[own], legs=max(leg + 2, LEGS_TODAY))
    if min(columns.strikes[: leg + 1].min(), columns.barriers[: leg + 1].min()) < LEAST_LEVEL_LEFT:
        return None
    later = rows._replace(strikes=level * columns.strikes[leg], barriers=level * columns.barriers[leg])
    try:
        value = _value_from(cohort, leg, later, spot, tolerances.premium, most_nodes)
        value = value.with_origin(math.log(cohort.watched_levels(later)[0]))
        if any(value.edges[0] < kink < value.edges[-1] for kink in value.breakpoints):
            # A tick reads a panel a little past its edge.
            return None
        mesh = initial_mesh(
            side, extent_of([(cohort, rows)], spot, deviation), cohort.is_always_watched, tolerances.premium
        )
        ends = min(mesh.edges[0], value.edges[0]), max(mesh.edges[-1], value.edges[-1])
        mesh = mesh.with_edges(within_limit(initial_edges(mesh.edges, ends, [0.0, *value.edges], []), most_nodes))
        reached = Reached(_premium(value, mesh, float(later.strikes[0]), level, stage), stage)
        shortfalls_over = Unwinding(cohort, side, columns, tolerances.premium).over if cohort.calendar else None
        operators = Operators(mesh, tolerances.premium)
        functions, operators = induct(
            cohort.stages, columns, operators, tolerances, most_nodes, shortfalls_over, reached
        )
        return placer.fitted(functions, operators.mesh, columns, own, [])[0][0]
    except GridTooLargeError:
        return None


def _next_session(cohort: Cohort) -> int | None:
    """Its stage. The stage before a session reads nothing from after it."""
    table, moves = cohort.stages.table, cohort.stages.moves
    sessions = (index for index in range(1, len(table)) if not table["is_gap"][index])
    return next((index for index in sessions if moves[table["move"][index]] is not STANDSTILL), None)


def _value_from(cohort: Cohort, leg: int, rows: Rows, spot: float, tolerance: float, most_nodes: int) -> Piecewise:
    """At the start of a leg, and in the money of that moment. `rows` has the one row, with its levels then."""
    contract, now = rows.contract_of(cohort.problem.contract, 0), float(cohort.timeline["end"][leg - 1])
    problem = replace(cohort.problem, contract=contract, now=now)
    timeline = gapless_timeline(problem) if cohort.is_gapless else build_timeline(problem)
    size, span = typical_size(problem), (spot * math.exp(-SPOT_MARGIN), spot * math.exp(SPOT_MARGIN))
    allowed = max(tolerance * spot / GRID_MARGIN, FINEST_TOLERANCE * size) / PANEL_MARGIN
    induction = Induction(
        replace(problem, model=cohort.model), span, size, allowed, most_nodes, 0.0, lambda _: timeline
    )
    value = induction.today()
    coefficients = value.coefficients.copy()
    coefficients[:, VALUE] /= induction.compounding[0]
    return value._replace(coefficients=coefficients)


def _premium(value: Piecewise, mesh: Mesh, strike: float, level: float, stage: int) -> Functions:
    """As the result of that stage. `level` is today's."""
    positions, side, watched = nodes_of(mesh.edges), mesh.side, math.exp(value.origin)
    at_nodes, lines = values_at(value, positions), value.coefficients[-ASYMPTOTE_ROWS:].reshape(2, 2, 2).copy()
    at_nodes[:, VALUE] -= side * (watched * np.exp(positions) - strike)
    lines[:, :, VALUE] -= side * np.array([-strike, watched])
    functions = Functions(np.zeros((KEPT, 1, mesh.blocks, 2, ORDER)), np.zeros((KEPT, 1, 2), np.int64))
    numbers = functions.numbers[stage % KEPT, 0]
    for quantity, (column, unit) in enumerate(((VALUE, level), (HIT, 1.0))):
        numbers[1:-1, quantity] = at_nodes[:, column].reshape(-1, ORDER) @ VALUES_TO_POWERS.T / unit
        numbers[[0, -1], quantity, :2] = lines[:, :, column] / unit
    functions.supports[stage % KEPT, 0] = mesh.targets.start, mesh.targets.stop
    return functions
