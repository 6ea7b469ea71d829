"""Upper bounds for a day with many pair scores, so that options which cannot reach a known score can go.

Each pair of stays hands its scores over to the two stays' own options, in such a way that what it keeps is never above
0. The stays' best options then add up to an upper bound. Handing over again, stay by stay, lowers it toward that of the
linear relaxation (MPLP: Globerson and Jaakkola, 2007), at a small part of the cost.
"""

from itertools import pairwise

import numpy as np

from stream_app.assignment.programme.problem import Programme
from stream_app.assignment.programme.reduction import Remaining
from stream_app.places.sphere import Floats, Ints

_SWEEPS = 12


def upper_bounds(programme: Programme, remaining: Remaining) -> tuple[Floats, Floats]:
    """Return a score that no choice can pass with each remaining option, and the same for NO_VISIT at each stay.

    Overlaps are left out of account, which can only raise a bound.
    """
    stays = programme.stay[remaining.options]
    counts = np.bincount(stays, minlength=len(programme.keep))
    is_open = counts + remaining.may_drop > 1
    fixed, options = remaining.options[~is_open[stays]], remaining.options[is_open[stays]]
    droppable = np.flatnonzero(is_open & remaining.may_drop)
    owners = np.concatenate([programme.stay[options], droppable])  # NO_VISIT is one more option, which scores 0
    own, pairs = np.zeros(len(owners)), np.zeros((len(owners), len(owners)))
    own[: len(options)] = programme.gains(options) + programme.pair_scores(options, fixed).sum(axis=1)
    pairs[: len(options), : len(options)] = programme.pair_scores(options, options)
    order, bounds = owners.argsort(kind="stable"), np.empty(len(owners))
    bounds[order] = _handed_over(own[order], pairs[np.ix_(order, order)], owners[order])
    bounds += programme.gains(fixed).sum() + programme.pair_scores(fixed, fixed).sum() / 2
    if programme.length is not None:
        bounds += programme.length[(~remaining.may_drop).sum() : np.count_nonzero(counts) + 1].max()
    of_options, of_no_visit = np.full(len(stays), np.inf), np.full(len(counts), np.inf)
    of_options[is_open[stays]], of_no_visit[droppable] = bounds[: len(options)], bounds[len(options) :]
    return of_options, of_no_visit


def _handed_over(own: Floats, pairs: Floats, owners: Ints) -> Floats:
    """The bound with each option. Options are in order of their stay."""
    _, firsts, stay = np.unique(owners, return_index=True, return_inverse=True)
    handed = np.maximum.reduceat(pairs, firsts) / 2  # other stay x option
    totals, bounds = own + handed.sum(axis=0), np.full(len(own), np.inf)
    parts = [slice(*ends) for ends in pairwise([*firsts.tolist(), len(own)])]
    for _ in range(_SWEEPS):
        for number, its in enumerate(parts):
            totals -= handed[number]
            best_with = np.maximum.reduceat(pairs[its] + totals, firsts, axis=1)
            best_with[:, number] = 0
            bound = own[its] + best_with.sum(axis=1)
            np.minimum(bounds[its], bound, out=bounds[its])
            taken = best_with - bound[:, None] / len(parts)
            taken[:, number] = 0
            handed[:, its] = taken.T
            handed[number] = (pairs[its] - taken.take(stay, 1)).max(axis=0)
            totals += handed[number]
            totals[its] = bound / len(parts)
    return bounds
