"""Taking out of the tallies the noise that the control variates explain.

With C a batch's controls and Y any of its tallies, Y - βC has the mean of Y whatever β is, and the
least variance if β is their regression coefficient (Lavenberg and Welch, 1981). Each replication is
corrected with a β that was chosen and fitted on others, so the correction has no bias, and the spread
of the corrected replications still gives honest intervals. All tallies are regressed on the same
controls, so those that add up still do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, Ints, ratio
from sojourn._methods.simulation.engine.tallies import COARSE_PER_OCTAVE
from sojourn._methods.simulation.layout import Layout
from sojourn._methods.simulation.replication import Segment, field

_FOLDS = 5
_MOST_CANDIDATES, _MOST_FIGURES = 300, 24
_BATCHES_PER_CONTROL = 8
_WORTH_FITTING = 6.0
"""Times the share of the noise that a useless control explains by chance."""
_ONE_SIDED, _MOST_OFF_CENTRE = 0.95, 3.3
"""A control may owe its mean of 0 to jumps that the run has not seen, and would then take away signal
with the noise. It is left out if so much of its variance is on one side of 0, or if it is so many
standard errors from 0."""
_TAIL = 0.01
_SHARED_ERROR = 0.35
"""0.44 would add the jackknife's variance over the folds, which is known to be too high. With 0.22,
a rare heavy class on a pool is covered only 85% of the time."""


class Batches(NamedTuple):
    totals: Segment
    controls: Floats
    """[replication, batch, control]."""


def corrected(layout: Layout, raw: Segment, pieces: Sequence[Batches]) -> Segment:
    """`raw` has each replication's totals over these batches."""
    batches = Segment._make(
        np.concatenate(each, axis=1) for each in zip(*(p.totals for p in pieces), strict=True)
    )
    controls = np.concatenate([piece.controls for piece in pieces], axis=1)
    weights = _weights(controls, _errors(layout, batches), batches.events)

    def change(values: Floats) -> Floats:
        flat = values.reshape(weights.shape[1], -1)
        found, used = np.zeros((len(weights), flat.shape[1])), flat.any(axis=0)
        found[:, used] = weights @ flat[:, used]
        return found.reshape(len(weights), *values.shape[2:])

    def less(values: Floats, changes: Floats) -> Floats:
        """A rare event may have fallen in a batch that now counts for less than nothing."""
        return np.where(values.sum(axis=0) > changes.sum(axis=0), values - changes, values)

    sums = {
        name: less(getattr(raw, name), change(getattr(batches, name)))
        for name in ("duration", "tally", "queued", "occupied", "downtime")
    }
    if batches.counts.size:
        sums["counts"] = less(
            raw.counts, _in_fine_bins(change(batches.counts), raw.counts, layout.per_octave)
        )
    return raw._replace(**sums)


def _in_fine_bins(changes: Floats, counts: Floats, per_octave: int) -> Floats:
    """Changes to the coarse bins, shared among the fine ones as the counts are."""
    total, bins_in_each = counts.sum(axis=0), per_octave // COARSE_PER_OCTAVE
    coarse = -(-np.arange(total.shape[1]) // bins_in_each)
    whole = np.add.reduceat(total, np.flatnonzero(np.diff(coarse, prepend=-1)), axis=1)
    return np.asarray(changes[:, :, coarse] * ratio(total, whole[:, coarse], 0.0))


def _errors(layout: Layout, batches: Segment) -> Floats:
    """[replication, batch, figure]: what each batch adds to the error of the figures that matter most.

    A figure is a ratio of totals, A / B, so that is (a - b A / B) / A, over the precision wanted of
    it as a multiple of a response time's.
    """
    gates = list(layout.itinerary.gates.values())
    tally, duration = batches.tally, batches.duration[..., np.newaxis]
    ended, failed = (tally[:, :, gates, field(name)] for name in ("ended", "failed"))
    present = tally[..., field("present")].sum(axis=(0, 1))
    station = np.array([node.station for node in layout.itinerary.nodes])
    stays = np.bincount(station[station >= 0], present[station >= 0], batches.queued.shape[2])

    def error(top: Floats, bottom: Floats, slack: float, floor: Floats | float = 0.0) -> Floats:
        whole = top.sum(axis=(0, 1))
        mean = ratio(whole, np.broadcast_to(bottom, top.shape).sum(axis=(0, 1)), 0.0)
        return np.asarray((top - mean * bottom) / np.maximum(slack * whole + floor, 1e-300))

    errors = [
        error(tally[:, :, gates, field("in_system")], ended, 1),
        error(ended, duration, 1),
        error(failed, ended, 5, ended.sum(axis=(0, 1)) / 100),
        error(batches.queued, duration, 5, stays / 10),
    ]
    if batches.counts.size:
        counts = batches.counts[:, :, layout.engine.nodes["row"][gates] - layout.first_row]
        above = counts[..., ::-1].cumsum(axis=3)
        whole = above.sum(axis=(0, 1))
        edge = (whole < _TAIL * whole[:, -1:]).sum(axis=1)
        # In an exponential tail, 2% of the 99th percentile is about 9% of the share beyond it.
        errors.append(error(above[:, :, np.arange(len(gates)), edge], above[..., -1], 9))
    every = np.concatenate(errors, axis=2)
    return every[..., np.argsort(-(every**2).sum(axis=(0, 1)), kind="stable")[:_MOST_FIGURES]]


def _weights(controls: Floats, errors: Floats, events: Floats) -> Floats:
    """[replication, batch of any replication]. Times a tally of the batches, it gives each βC.

    A batch's variance grows with its events, so it is weighted down by their root.
    """
    replications, batches = events.shape
    scale = events.reshape(-1, 1) ** -0.5
    x, y = (values.reshape(len(scale), -1) * scale for values in (controls, errors))
    size = np.sqrt(np.einsum("ij,ij->j", x, x))
    x = x[:, size > 0] / size[size > 0]
    totals, signed_squares, squares = (
        values.reshape(replications, batches, -1).sum(axis=1)
        for values in (x / scale, x * np.abs(x), x * x)
    )

    fold = np.arange(replications) % _FOLDS
    weights, of_all = np.zeros((replications, len(x))), np.zeros((_FOLDS, len(x)))
    for left_out in range(_FOLDS):
        own, others = fold == left_out, fold != left_out
        rows = np.flatnonzero(np.repeat(others, batches))
        lopsided = np.abs(signed_squares[others].sum(axis=0))
        usable = np.flatnonzero(lopsided < _ONE_SIDED * squares[others].sum(axis=0))
        level = 1 / scale[rows] / np.linalg.norm(1 / scale[rows])  # the intercept, of length 1
        some = x.take(rows, axis=0).take(usable, axis=1)
        centre = level[:, 0] @ some
        some -= level * centre
        if len(chosen := _choose(some, centre, y[rows] - level * (level.T @ y[rows]))):
            some, sums = some[:, chosen], totals[:, usable[chosen]]
            each = (some @ np.linalg.solve(some.T @ some, sums.T) * scale[rows]).T
            weights[np.ix_(own, rows)], of_all[left_out, rows] = each[own], each.sum(axis=0)
    # The folds err together, since each one's noise is in the others' β, and their spread hides that.
    # So it is widened by how much they disagree on the whole correction, in terms that sum to 0.
    weights += _SHARED_ERROR * (of_all - of_all.mean(axis=0))[fold]
    return weights


def _choose(x: Floats, centre: Floats, y: Floats) -> Ints:
    """Forward selection: add the control that explains most of what is left, while that is enough.

    `x` is [batch, control] and `y` [batch, figure], both centred; `centre` is what was taken off
    each control. Every step is one of Cholesky's, and makes the rest orthogonal to the one chosen.
    """
    count, noise = len(x), float((y * y).sum())
    length, shared = np.einsum("ij,ij->j", x, x), x.T @ y
    candidates = np.argsort(-ratio((shared**2).sum(axis=1), length, 0.0), kind="stable")
    candidates = candidates[:_MOST_CANDIDATES]
    x, length, shared = x[:, candidates], length[candidates], shared[candidates]
    centre, products, least = centre[candidates], x.T @ x, 1e-7 * length
    factor, chosen = np.zeros((count // _BATCHES_PER_CONTROL, len(length))), list[int]()
    for step in range(min(factor.shape)):
        is_sound = (length > least) & (count * centre**2 <= _MOST_OFF_CENTRE**2 * length)
        gain = np.einsum("ij,ij->i", shared, shared) * is_sound / np.maximum(length, 1e-300)
        best = int(gain.argmax())
        if gain[best] * (count - step) <= _WORTH_FITTING * max(noise, 1e-24):
            break
        norm = length[best] ** 0.5
        factor[step] = along = (products[best] - factor[:step, best] @ factor[:step]) / norm
        noise -= gain[best]
        shared -= along[:, np.newaxis] * (shared[best] / norm)
        centre -= along * (centre[best] / norm)
        length -= along * along
        chosen.append(best)
    return candidates[chosen]
