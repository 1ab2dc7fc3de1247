"""Iterative refinement of balance equations x A = b, until the error is proved small.

A small residual r = b - x A proves nothing where jobs mix slowly. But A is an M-matrix, so its
inverse has no negative entry, and any z with z A >= |r| bounds the error: |x - solution| <= z.
One more rough solve finds such a z.

There are two ways to a rough solution. They cover for each other: only well-connected graphs fill in
when factorized, and those are the ones on which iteration converges quickly.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._arrays import Floats, Ints, sum_by
from sojourn._numerics.jit import StrictKernel, helper
from sojourn._numerics.links import Links, Nodes, NotSettledError
from sojourn._progress import Advance

MOST_ERROR = 1e-10
"""As a share of each value."""
SWEEPS = 4  # of Gauss-Seidel in a call, which spreads the cost of the vector steps between calls

_TINY = 1e-280  # smaller values are too near underflow to keep their digits
_MOST_ROUNDS = 40  # a guard: each should gain several digits
_ROUNDING = 4 * np.finfo(np.float64).eps

_MOST_GAIN = 1e-10  # rounding keeps one run of BiCGSTAB from shrinking its residual much more
_PATIENCE = 150  # steps without progress
_TRIAL = 25  # steps before weakly joined blocks are aggregated
_MANY_SWEEPS = 300  # in one run, for neighbourhoods to be worth aggregating
_WEAK = 0.02  # as a share of all rates out of the node
_MOST_BLOCKS = 5000  # keeps the factors of the aggregated system small

Rough = Callable[[Floats, Floats, float], Floats]
"""From (b, scale, tolerance), an x whose residual is at best `tolerance * scale * outflow`."""


class System:
    """x[i] * outflow[i] = entering[i] + the sum of x[j] * rate[j to i]."""

    def __init__(self, links: Links, entering: Floats) -> None:
        self.entering, self.exit = entering, links.exit
        self.inflow = links.matrix.T.tocsr()
        self.outflow: Floats = links.matrix.sum(axis=1) + links.exit
        # Unsigned indices spare the compiled code a test for negative ones.
        self._rows = self.inflow.indptr.astype(np.uint32), self.inflow.indices.astype(np.uint32)

    def times(self, values: Floats) -> tuple[Floats, Floats]:
        """x A, which is flow out less flow in, and how far rounding may have moved it."""
        out, sizes = values * self.outflow, np.abs(values)
        return out - self.inflow @ values, _ROUNDING * (np.abs(out) + self.inflow @ sizes)

    def residual(self, values: Floats) -> Floats:
        """b - x A, as if in twice the precision.

        A link's flow is rounded once for both its ends, which is only a tiny change in its rate.
        """
        sums, errors = self.entering.astype(np.float64), np.zeros(len(values))
        add = _add_flows.sized(2 * self.inflow.nnz)
        add(*self._rows, self.inflow.data, self.exit, values, sums, errors)
        return sums + errors

    def swept(self, values: Floats, entering: Floats) -> Floats:
        """The values, changed in place by some Gauss-Seidel sweeps."""
        sweep = _gauss_seidel.sized(SWEEPS * self.inflow.nnz / 2)
        sweep(*self._rows, self.inflow.data, self.outflow, entering, values)
        return values


@StrictKernel
def _gauss_seidel(
    first: Any, source: Any, rate: Floats, outflow: Floats, entering: Floats, values: Floats
) -> None:
    """The links into node i are `first[i]` to `first[i + 1]` of `source` and `rate`. The rest are [node]."""
    for _ in range(SWEEPS):
        for node in range(len(values)):
            inflow = entering[node]
            for link in range(first[node], first[node + 1]):
                inflow += values[source[link]] * rate[link]
            values[node] = inflow / outflow[node]


@StrictKernel
def _add_flows(
    first: Any,
    source: Any,
    rate: Floats,
    exits: Floats,
    values: Floats,
    sums: Floats,
    errors: Floats,
) -> None:
    """Add each node's flow in, less its flow out, to `sums`. Shapes are as in `_gauss_seidel`."""
    for node in range(len(values)):
        _add(sums, errors, node, -values[node] * exits[node])
        for link in range(first[node], first[node + 1]):
            flow = values[source[link]] * rate[link]
            _add(sums, errors, node, flow)
            _add(sums, errors, source[link], -flow)


@helper
def _add(sums: Floats, errors: Floats, node: int, term: float) -> None:
    """Keeping what rounding loses, by TwoSum (Ogita, Rump and Oishi 2005)."""
    total = sums[node] + term
    added = total - sums[node]
    errors[node] += (sums[node] - (total - added)) + (term - added)
    sums[node] = total


def refine(system: System, rough: Rough) -> Floats:
    """The solution, with each value above 1e-280 proved right to `MOST_ERROR`."""
    values = system.swept(np.zeros(len(system.entering)), system.entering)
    scale = np.full(len(values), values.max())  # until a first round has shown better
    bound = None
    for later in range(_MOST_ROUNDS):
        residual = system.residual(values)
        if not np.isfinite(residual).all():
            break
        if later and not bound and np.abs(residual / system.outflow / scale).max() < 1e-4:
            bound = _Bound(system, rough, scale)
        step = rough(residual, scale, bound.tolerance(scale) if bound else 1e-9)
        values += step
        scale = np.maximum(np.abs(values), _TINY)
        if bound:  # the sum is taken as unrounded, so that its residual can be below rounding
            change, rounding = system.times(step)
            if (bound.error(np.abs(residual - change) + rounding) <= MOST_ERROR * scale).all():
                return system.swept(np.abs(values), system.entering)
            if np.abs(step / scale).max() > 0.5:
                bound = None  # it was made for other values
        # A sweep adds positive terms only, and so mends small values downstream of large ones.
        values = system.swept(np.abs(values), system.entering)
        scale = np.maximum(values, _TINY)
    raise NotSettledError(values)


class _Bound:
    """A z with z A > 0 at every node. A multiple of it covers any residual."""

    def __init__(self, system: System, rough: Rough, scale: Floats) -> None:
        wanted = scale * system.outflow
        self._z, self._covers, self._outflow = np.zeros(len(scale)), 0 * wanted, system.outflow
        for _ in range(5):
            self._z += rough(wanted - self._covers, scale, 0.7)
            product, rounding = system.times(self._z)
            self._covers = product - rounding
            if (self._covers > wanted / 10).all():
                return
        raise NotSettledError(scale)

    def error(self, residual: Floats) -> Floats:
        return np.asarray((residual / self._covers).max() * self._z)

    def tolerance(self, scale: Floats) -> float:
        """A residual, as a share of each node's flow, that would be small enough."""
        return float(MOST_ERROR / (self.error(scale * self._outflow) / scale).max())


def factorization(system: System) -> Rough:
    from scipy import sparse

    solve = _lu(sparse.diags_array(system.outflow) - system.inflow)
    return lambda entering, _scale, _tolerance: solve(entering)


def _lu(matrix: Any) -> Callable[[Floats], Floats]:
    """Sparse LU without pivoting, which is safe for these diagonally dominant matrices."""
    from scipy.sparse.linalg import splu

    # In this mode, relaxed supernodes can make SuperLU a hundred times slower.
    how: Any = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **how)
    except (RuntimeError, MemoryError) as error:  # singular to working precision, or too dense
        raise NotSettledError from error
    return lambda entering: np.asarray(factors.solve(entering), np.float64)


class _Blocks:
    """Aggregation (Koury, McAllister and Stewart 1984).

    Sweeps hardly move anything between blocks that are far apart or weakly joined. So each block is first
    scaled as a whole, to balance the flows among the blocks.
    """

    def __init__(self, system: System, labels: Nodes) -> None:
        from scipy import sparse

        block = np.unique(labels, return_inverse=True)[1]
        size, pairs = len(block), system.inflow.tocoo(copy=False)
        across = block[pairs.row] != block[pairs.col]
        into, source, rate = block[pairs.row[across]], pairs.col[across], pairs.data[across]
        leaving = system.exit + sum_by(source, rate, size)
        cells = np.append(block, into), np.append(np.arange(size), source)
        self.block, self.count = block, int(block.max()) + 1
        self.net = sparse.csr_array((np.append(leaving, -rate), cells), (self.count, size))
        """Takes values to each block's flow out less flow in."""

    def solver(self, scale: Floats) -> Callable[[Floats], Floats]:
        """From what enters each block, the values that balance it and are shaped like the scale."""
        from scipy import sparse

        shape = scale / sum_by(self.block, scale, self.count)[self.block]
        spread = sparse.csr_array((shape, (np.arange(len(shape)), self.block)))
        solve = _lu(self.net @ spread)
        return lambda entering: solve(entering)[self.block] * shape


def _weakly_joined(system: System) -> _Blocks | None:
    """Blocks that are the closed classes of the strong links, each with all that drains into it."""
    from scipy.sparse.csgraph import connected_components

    strong = system.inflow.copy()
    strong.data[strong.data < _WEAK * system.outflow[strong.indices]] = 0
    if strong.data.all():
        return None
    strong.eliminate_zeros()
    count, component = connected_components(strong, connection="strong")
    pairs, closed = strong.tocoo(copy=False), np.ones(count, dtype=bool)
    closed[component[pairs.col[component[pairs.row] != component[pairs.col]]]] = False
    if not 1 < closed.sum() <= _MOST_BLOCKS:
        return None
    return _Blocks(system, component[_nearest(strong, np.flatnonzero(closed[component]))])


def _neighbourhoods(system: System) -> _Blocks:
    """Blocks around nodes picked at random, for lattices that sweeps take long to cross."""
    size = len(system.entering)
    centres = np.random.default_rng(0).choice(size, min(size // 50 + 1, 2000), replace=False)
    return _Blocks(system, _nearest(system.inflow, centres))


def _nearest(inflow: Any, centres: Ints) -> Ints:
    """The centre that each node reaches by the fewest links; below 0 if it reaches none."""
    from scipy.sparse.csgraph import dijkstra

    return np.asarray(dijkstra(inflow, True, centres, True, unweighted=True, min_only=True)[2])


class Iteration:
    """Gauss-Seidel sweeps x -> G x + c, sped up by BiCGSTAB (van der Vorst 1992) on (I - G) x = c.

    It works in units of the scale, so that small values count as much as large ones.
    """

    def __init__(self, system: System, sweeps: float, advance: Advance) -> None:
        self._system, self._sweeps_left, self._advance = system, sweeps, advance
        self._nothing, self._blocks = np.zeros(len(system.entering)), _weakly_joined(system)
        self._steps = _TRIAL if self._blocks else math.inf
        self._aggregating = False

    def __call__(self, entering: Floats, scale: Floats, tolerance: float) -> Floats:
        """Aggregation needs a fair scale and can do harm, so a run without it comes first."""
        if (before := self._sweeps_left) <= 0:
            raise NotSettledError(scale)
        found, stalled = self._run(entering, scale, tolerance)
        self._steps = math.inf
        if self._blocks:
            if stalled:  # so try the other way
                self._aggregating = not self._aggregating
        elif before - self._sweeps_left > _MANY_SWEEPS:
            self._blocks, self._aggregating = _neighbourhoods(self._system), True
        return found

    def _run(self, entering: Floats, scale: Floats, tolerance: float) -> tuple[Floats, bool]:
        blocks = self._blocks if self._aggregating else None
        system, start = self._system, self._nothing.copy()
        if blocks:
            aggregated = blocks.solver(scale)
            start = aggregated(sum_by(blocks.block, entering, blocks.count))

        def times(vector: Floats) -> Floats:
            self._sweeps_left -= SWEEPS
            self._advance(1)
            values = vector * scale
            if blocks:
                values -= aggregated(blocks.net @ values)
            return vector - system.swept(values, self._nothing) / scale

        wanted = system.swept(start, entering) / scale
        unit = np.abs(wanted).max() or 1.0
        tolerance = max(tolerance / unit, _MOST_GAIN)
        found, residual = self._bicgstab(times, wanted / unit, tolerance)
        return system.swept(found * unit * scale, entering), residual > tolerance

    def _bicgstab(
        self, times: Callable[[Floats], Floats], residual: Floats, tolerance: float
    ) -> tuple[Floats, float]:
        """The best solution met, since it converges erratically, and the size of its residual."""
        solution = best = self._nothing
        shadow = direction = residual
        rho = _dot(shadow, residual)
        least = 1.0
        idle = 0
        steps = self._steps
        while least > tolerance and idle < _PATIENCE and min(steps, self._sweeps_left) > 0:
            moved = times(direction)
            alpha = rho / _dot(shadow, moved)
            half = residual - alpha * moved
            turned = times(half)
            omega = _dot(turned, half) / (_dot(turned, turned) or 1.0)
            solution = solution + alpha * direction + omega * half
            residual = half - omega * turned
            size, idle, steps = max(residual.max(), -residual.min()), idle + 1, steps - 1
            if not np.isfinite(size):
                break
            if size < least:
                best, least, idle = solution, size, 0
            rho, before = _dot(shadow, residual), rho
            direction = residual + rho / before * alpha / omega * (direction - omega * moved)
        return best, least


def _dot(one: Floats, other: Floats) -> np.float64:
    """Not by BLAS, whose threads cost more than they save, and make sums depend on the cores."""
    return np.float64(np.einsum("i,i", one, other))
