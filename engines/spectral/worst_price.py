"""The law of the worst price in an unwind window, tabulated once for every strike and barrier.

With s = 1 for a long and -1 for a short, a spot S, and W the worst price of a window that starts at S, let

    R(d) = P(s ln(S / W) >= d)        T(d) = integral from d to infinity of exp(-s u) R(u) du

so that S T(s ln(S / L)) = E[max(s (L - W), 0)], a lookback option struck at L. A Turbo with strike K and floor F,
whose worst price so far is w, pays F + max(s (the worse of w and W - K'), 0), where K' = K + s F. That is a spread:

    F + s (w - K') - S T(s ln(S / w)) + S T(s ln(S / K'))        if s (w - K') > 0, and else F

R is found backward from the window's end, where it is 0 for d > 0. A gap is an integral against its mixture of
normals. No interest accrues by day, so a session depends on its variance v alone:

    dR/dv = (R'' - s R') / 2,    R(0) = 1

Less its steady state and times exp(-s d / 2) this is the heat equation, which is diagonal in the eigenvectors of
Galerkin's Laplacian on the panels. So one decomposition serves every variance, and many windows cost little more
than one. A cash dividend makes R depend on the level L too; it is then interpolated in ln L.

Source: derived above. Test: tests/engines/test_unwind.py.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from engines.arrays import Floats
from engines.compiled import kernel
from engines.interrupts import checkpoint
from engines.lru import LruCache
from engines.problem.jumps import Normal
from engines.spectral.galerkin import DERIVATIVE, NORMS, continuous_basis
from engines.spectral.mesh import GridTooLargeError
from engines.spectral.panels import (
    ASYMPTOTE_ROWS,
    FALLING,
    LOWER_CONSTANT,
    NODES,
    ORDER,
    RISING,
    TO_COEFFICIENTS,
    TO_VALUES,
    WEIGHTS,
    locate,
    nodes_of,
    to_coefficients,
    weights_of,
    zero_rows,
)
from engines.spectral.quadrature import add_free_rows

REACH_STDS = 6.3
"""R is under 3e-10 beyond so many standard deviations of the wildest path."""
SHORTEST_REACH, LONGEST_REACH = 1e-6, 16.0
"""In log terms: a mesh needs some width, and exp(d) must leave R some digits."""
TOLERANCE = 1e-8
"""A panel's last two terms times its width may reach this share of the spot. T, an integral, errs far less."""
LARGEST_ERROR = 1e-4
"""A table that may err by more of the spot is refused. This is about two ticks of a listed Turbo."""
MAX_PANELS, NARROWEST_SHARE = 32, 2.0**-20
"""A window with no diffusion has steps in R, which no mesh resolves."""
BANDS_PER_LOG = 8
"""Under a cash dividend, one table serves the spots in a band this narrow."""
FEWEST_LEVELS, LEVELS_A_STD, MAX_LEVELS = 5, 4, 20
"""Chebyshev points in ln L: more for each std by which the dividend's drop varies. Each costs a whole solve."""
CALMEST_STD = 1e-9
"""Stands in for a gap that does not move, which then takes the most levels."""
SMALLEST_LEVEL = 1e-100
"""Stands in for a strike that dividends have taken to zero."""
DEEPEST_DROP = 3.0
"""In log terms, how far a cash dividend may extend the reach. One that could take the whole spot has no limit."""
MAX_HALVINGS = 12
"""The first mesh is halved toward zero at most so often. Refinement adds any more."""
TABLE_BYTES, KEY_BYTES = 32 << 20, 4096
CACHED_MESHES = 32
"""First meshes are sets of powers of two, so a few serve all windows."""

TO_RIGHT_END = legendre.legvander(NODES, ORDER) @ -legendre.legint(np.eye(ORDER), lbnd=1) @ TO_COEFFICIENTS
"""From values at the nodes to integrals from each node to 1."""


class Gap(NamedTuple):
    """A night, or a dividend by day."""

    components: tuple[Normal, ...]
    """Of the log move, with carry and proportional dividends."""
    cash: float = 0.0
    """Comes off after the move."""


class Windows(NamedTuple):
    """Windows that cross the same gaps. They are the columns of one table."""

    gaps: tuple[Gap, ...]
    variances: tuple[tuple[float, ...], ...]
    """For each window, the variance of trading before the first gap and after each."""
    starts_shut: bool = False
    """Whether they start inside the first gap, so that the spot itself does not count."""


class LookbackTable(NamedTuple):
    """T, as a Legendre series on each panel."""

    edges: Floats
    coefficients: Floats
    """ORDER rows a panel. A column for each window; under a cash dividend, for each window and Chebyshev term."""
    error: float
    """As a share of the spot."""


class Payouts(NamedTuple):
    """What rows that have been hit can expect to be paid."""

    values: Floats
    """Rows x windows, per unit of the underlying."""
    error: float
    """As a share of the spot."""


TABLES = LruCache[LookbackTable](TABLE_BYTES, lambda table: table.coefficients.nbytes + KEY_BYTES)
"""Kept for the life of the process, since a table serves every Turbo of its side and window."""


def table_of(windows: Windows, side: float, band: int = 0) -> LookbackTable:
    """Gives T for these windows. `band`, the floor of BANDS_PER_LOG times the log spot, matters under a cash
    dividend."""
    return TABLES.get((windows, side, band), lambda: _solve(windows, side, band))


def expected_payouts(
    windows: Windows,
    side: float,
    strikes: Floats | float,
    floors: Floats | float,
    spots: Floats,
    worsts: Floats | float,
) -> Payouts:
    """Gives what rows that have been hit will get, in each of the windows. At a hit itself, `worsts` are the
    `spots`."""
    floors = np.broadcast_to(floors, spots.shape)
    floored = np.maximum(strikes + side * floors, SMALLEST_LEVEL)
    if not windows.starts_shut:
        worsts = side * np.minimum(side * worsts, side * spots)
    worsts = side * np.maximum(side * worsts, side * floored)
    depths = side * np.log(spots / worsts), side * np.log(spots / floored)
    count = len(windows.variances)
    if not any(gap.cash for gap in windows.gaps):
        table = table_of(windows, side)
        shortfalls, error = _differences(table.edges, table.coefficients, side, *depths), table.error
    else:
        shortfalls, error = np.empty((len(spots), count)), 0.0
        bands, places = np.divmod(BANDS_PER_LOG * np.log(spots), 1.0)
        for band in np.unique(bands).tolist():
            table, rows = table_of(windows, side, int(band)), bands == band
            terms = _differences(table.edges, table.coefficients, side, depths[0][rows], depths[1][rows])
            terms = terms.reshape(len(terms), count, -1)
            series = chebyshev.chebvander(2 * places[rows] - 1, terms.shape[2] - 1)
            below = _below_mesh(table.edges[0], side, *(each[rows] for each in depths))
            shortfalls[rows] = np.einsum("rwt,rt->rw", terms - below[:, None, None], series) + below[:, None]
            error = max(error, table.error)
    excesses = (side * (worsts - floored))[:, None] - spots[:, None] * shortfalls
    return Payouts(floors[:, None] + np.maximum(excesses, 0.0), error)


@kernel
def _below_mesh(first_edge: float, side: float, near: Floats, far: Floats) -> Floats:
    """The part of T(near) - T(far) that lies below the mesh, where R is 1."""
    return side * (np.exp(-side * np.minimum(near, first_edge)) - np.exp(-side * np.minimum(far, first_edge)))


@kernel
def _differences(edges: Floats, coefficients: Floats, side: float, near: Floats, far: Floats) -> Floats:
    """T(near) - T(far): rows x columns."""
    differences, below = np.empty((len(near), coefficients.shape[1])), _below_mesh(edges[0], side, near, far)
    for row in range(len(near)):
        differences[row] = below[row]
        for sign, depth in ((1.0, near[row]), (-1.0, far[row])):
            if depth >= edges[-1]:
                continue
            panel = locate(edges, depth)
            place = max(2.0 * (depth - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1.0, -1.0)
            earlier, term = 0.0, sign
            for degree in range(ORDER):
                if degree:
                    earlier, term = term, RISING[degree] * place * term - FALLING[degree] * earlier
                for column in range(coefficients.shape[1]):
                    differences[row, column] += term * coefficients[ORDER * panel + degree, column]
    return differences


def _solve(windows: Windows, side: float, band: int) -> LookbackTable:
    variances = np.array(windows.variances).T
    cash = sum(gap.cash for gap in windows.gaps)
    spots = band / BANDS_PER_LOG, (band + 1) / BANDS_PER_LOG
    reach = _reach(windows, variances, cash * math.exp(-spots[0]))
    # The log levels that these spots and depths can stand for.
    ends = [spot - side * depth for spot in spots for depth in (-reach * windows.starts_shut, reach)]
    span = min(ends), max(ends)
    levels = _chebyshev_points(span, _level_count(windows, span) if cash else 1)
    shares = _first_mesh(variances, reach)
    while True:
        checkpoint()
        solved = [_exceedances(windows, variances, side, shares, reach, math.exp(level)) for level in levels.tolist()]
        errors = np.max([errors for _, errors in solved], axis=0)
        halves = ((shares[:-1] + shares[1:]) / 2)[(errors > TOLERANCE) & (np.diff(shares) > NARROWEST_SHARE)]
        if not len(halves) or len(shares) + len(halves) > MAX_PANELS:
            break
        shares = np.union1d(shares, halves)
    edges, error = _edges(shares, reach, windows.starts_shut), float(errors.max())
    exceedances = np.stack([exceedances for exceedances, _ in solved], axis=2)
    if cash:
        exceedances, remainder = _by_spot(
            exceedances, -side * nodes_of(edges), span, spots, _level_count(windows, spots)
        )
        error += float(remainder @ weights_of(edges))
    # T is an integral of R, and integrating a term of high degree divides it by about that degree.
    if not error / ORDER <= LARGEST_ERROR:
        message = "The grid cannot resolve this window: a volatility is extreme, or near 0 beside a large gap."
        raise GridTooLargeError("contract.unwind", f"{message} Check the volatilities and dividends.")
    return LookbackTable(edges, _integrated(edges, side, exceedances.reshape(len(exceedances), -1)), error / ORDER)


def _reach(windows: Windows, variances: Floats, cash_share: float) -> float:
    variance = float(variances.sum(axis=0).max())
    variance += sum(max(each.std for each in gap.components) ** 2 for gap in windows.gaps)
    reach = REACH_STDS * math.sqrt(variance) + variance
    reach += sum(max(abs(each.mean) for each in gap.components) for gap in windows.gaps)
    # Once the cash could take the whole spot, every level is within reach.
    reach = (
        -math.log(max(math.exp(-reach) - cash_share, math.exp(-reach - DEEPEST_DROP)))
        if reach < LONGEST_REACH
        else reach
    )
    if not reach < LONGEST_REACH:
        raise GridTooLargeError("contract.unwind", "The spot can go too far in this window. Lower the volatility.")
    return max(reach, SHORTEST_REACH)


def _first_mesh(variances: Floats, reach: float) -> Floats:
    """As shares of the reach: halving toward zero, and then quartering for the shortest spells of trading."""
    longest, shortest = variances.max(axis=1), variances[variances > 0].min(initial=reach**2)
    halvings = math.ceil(math.log2(reach / math.sqrt(longest[longest > 0].min(initial=reach**2))) - 1)
    shares = [2.0**-power for power in range(min(max(halvings, 1), MAX_HALVINGS) + 1)]
    while shares[-1] * reach > ORDER * math.sqrt(shortest) and shares[-1] > 4 * NARROWEST_SHARE:
        shares.append(shares[-1] / 4)
    return np.array([0.0, *reversed(shares)])


def _edges(shares: Floats, reach: float, is_mirrored: bool) -> Floats:
    return reach * (np.concatenate((-shares[:0:-1], shares)) if is_mirrored else shares)


def _exceedances(
    windows: Windows, variances: Floats, side: float, shares: Floats, reach: float, level: float
) -> tuple[Floats, Floats]:
    """R at the nodes x windows; and the error on each panel, with that of its mirror image."""
    edges, panels = reach * shares, len(shares) - 1
    exceedances = _trade(np.zeros((ORDER * panels, variances.shape[1])), variances[-1], side, shares, reach)
    errors = _errors(edges, exceedances)
    for index in reversed(range(len(windows.gaps))):
        is_start = windows.starts_shut and not index
        targets = _edges(shares, reach, is_start)
        exceedances = _cross(exceedances, edges, nodes_of(targets), windows.gaps[index], side, level)
        errors = np.maximum(errors, _errors(targets, exceedances)[-panels:])
        if is_start:
            return exceedances, np.maximum(errors, _errors(targets, exceedances)[panels - 1 :: -1])
        exceedances = _trade(exceedances, variances[index], side, shares, reach)
        errors = np.maximum(errors, _errors(edges, exceedances))
    return exceedances, errors


def _errors(edges: Floats, exceedances: Floats) -> Floats:
    last_terms = TO_COEFFICIENTS[-2:] @ exceedances.reshape(-1, ORDER, exceedances.shape[1])
    return np.abs(last_terms).sum(axis=1).max(axis=1) * np.diff(edges)


def _trade(exceedances: Floats, variances: Floats, side: float, shares: Floats, reach: float) -> Floats:
    """Back over a spell of trading, with its own variance for each window."""
    rates, modes, projection = _modes(tuple(shares.tolist()))
    depths = reach * nodes_of(shares)[:, None]
    steady, tilt = 1 - np.expm1(side * depths) / math.expm1(side * reach), np.exp(-side * depths / 2)
    # The tilt adds (s / 2)^2 to every rate.
    decays = np.exp(-np.outer(rates / reach**2 + 0.25, variances / 2))
    return np.where(
        variances > 0, steady + modes @ (decays * (projection @ ((exceedances - steady) * tilt))) / tilt, exceedances
    )


@lru_cache(maxsize=CACHED_MESHES)
def _modes(shares: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """Of -u'' with u = 0 at both ends: eigenvalues, eigenvectors at the nodes, and the projection onto them."""
    halves = np.diff(shares) / 2
    basis = continuous_basis(len(halves))[:, :-2].reshape(len(halves), ORDER, -1)
    slopes = (np.sqrt(NORMS / halves[:, None])[:, :, None] * (DERIVATIVE @ basis)).reshape(-1, basis.shape[2])
    roots = np.sqrt(np.outer(halves, WEIGHTS)).reshape(-1, 1)
    orthonormal, triangle = np.linalg.qr(roots * (TO_VALUES @ basis).reshape(len(roots), -1))
    # Decomposing the inverse keeps the slow modes exact, however narrow the first panel is.
    inverses, vectors = np.linalg.eigh(triangle @ np.linalg.solve(slopes.T @ slopes, triangle.T))
    modes = orthonormal @ vectors
    return 1 / np.maximum(inverses, 1e-30), modes / roots, (modes * roots).T


def _cross(exceedances: Floats, edges: Floats, depths: Floats, gap: Gap, side: float, level: float) -> Floats:
    """Back over a gap, to the given depths. Beyond the level at its end, the fall has happened."""
    if gap.cash:
        share, after = gap.cash / level, edges
        edges = side * np.log(np.exp(side * after) + share)
        rows = zero_rows(len(exceedances), after)
        add_free_rows(rows, after, side * np.log(np.exp(side * nodes_of(edges)) - share), 0.0, 1.0)
        exceedances = rows[:, :-ASYMPTOTE_ROWS] @ to_coefficients(exceedances)
    rows = zero_rows(len(depths), edges)
    for weight, mean, std in gap.components:
        add_free_rows(rows, edges, depths + side * mean, std, weight)
    return rows[:, :-ASYMPTOTE_ROWS] @ to_coefficients(exceedances) + rows[:, LOWER_CONSTANT, None]


def _integrated(edges: Floats, side: float, exceedances: Floats) -> Floats:
    """From R at the nodes to the coefficients of T."""
    integrands = (np.exp(-side * nodes_of(edges))[:, None] * exceedances).reshape(len(edges) - 1, ORDER, -1)
    integrands *= np.diff(edges)[:, None, None] / 2
    wholes = WEIGHTS @ integrands
    beyond = np.cumsum(wholes[::-1], axis=0)[::-1] - wholes
    return to_coefficients((TO_RIGHT_END @ integrands + beyond[:, None]).reshape(exceedances.shape))


def _level_count(windows: Windows, span: tuple[float, float]) -> int:
    """Enough Chebyshev points for these log levels."""
    cash = sum(gap.cash for gap in windows.gaps)
    drops = [math.log1p(cash * math.exp(-level)) for level in span]
    calmest = min(each.std for gap in windows.gaps if gap.cash for each in gap.components)
    return min(
        FEWEST_LEVELS + math.ceil(LEVELS_A_STD * (drops[0] - drops[1]) / max(calmest, CALMEST_STD)),
        MAX_LEVELS,
    )


def _chebyshev_points(span: tuple[float, float], count: int) -> Floats:
    return span[0] + (span[1] - span[0]) * (chebyshev.chebpts1(count) + 1) / 2


def _by_spot(
    exceedances: Floats, offsets: Floats, span: tuple[float, float], spots: tuple[float, float], count: int
) -> tuple[Floats, Floats]:
    """From R at each level of the span to its series in the log spot; a node's level is the spot plus its offset.

    Also gives the last terms of both series at each node.
    """

    def to_series(count: int) -> Floats:
        return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)).T

    by_level = exceedances @ to_series(exceedances.shape[2])
    places = 2 * (offsets[:, None] + _chebyshev_points(spots, count) - span[0]) / (span[1] - span[0]) - 1
    by_spot = by_level @ chebyshev.chebvander(places, exceedances.shape[2] - 1).transpose(0, 2, 1) @ to_series(count)
    return by_spot, (np.abs(by_level[:, :, -1]) + np.abs(by_spot[:, :, -1])).max(axis=1)
