"""Exact reductions: they drop only options that some optimum does without."""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.programme.problem import Programme
from stream_app.places.sphere import Flags, Floats, Ints

_MOST_CELLS = 30_000_000  # of work in dead-end elimination, so that a day of hundreds of stays stays bounded
_RIVALS = 3


@dataclass
class Remaining:
    """The options of a programme that the reductions have not ruled out."""

    options: Ints
    may_drop: Flags
    """For each stay: whether NO_VISIT is still open."""

    def undecided(self, programme: Programme) -> Flags:
        """Return, for each remaining option, whether its stay has anything else left to choose."""
        stays = programme.stay[self.options]
        return np.asarray((np.bincount(stays)[stays] > 1) | self.may_drop[stays])


def reduce_options(programme: Programme) -> Remaining:
    """Rule out options until no more can go, and return the rest, which still hold an optimum."""
    may_drop = np.ones(len(programme.keep), bool)
    return without_dead_ends(programme, Remaining(_best_of_each_category(programme), may_drop))


def without_dead_ends(programme: Programme, remaining: Remaining) -> Remaining:
    """Rule out, in place, each option that another beats whatever the other stays choose."""
    cells = 0
    while True:
        before = len(remaining.options), remaining.may_drop.sum()
        cells += _RIVALS * len(remaining.options) ** 2
        if programme.pair is None:
            _drop_dead_ends_alone(programme, remaining)
        elif cells <= _MOST_CELLS:
            _drop_dead_ends(programme, remaining)
        if (len(remaining.options), remaining.may_drop.sum()) == before:
            return remaining


def _best_of_each_category(programme: Programme) -> Ints:
    """Pair scores see only categories, so a stay's second-best place in a category can never win."""
    classes = programme.stay if programme.pair is None else programme.stay * len(programme.pair) + programme.category
    order = np.lexsort((-programme.place, classes))
    return np.sort(order[np.diff(classes[order], prepend=-1) != 0])


def _length_steps(programme: Programme, remaining: Remaining) -> tuple[float, float]:
    """The least and the most that one more visit can add to the length score."""
    if programme.length is None:
        return 0.0, 0.0
    fewest, most = int((~remaining.may_drop).sum()), len(np.unique(programme.stay[remaining.options]))
    if fewest == most:
        return 0.0, 0.0
    steps = np.diff(programme.length[fewest : most + 1])
    return float(steps.min()), float(steps.max())


def _unopposed(programme: Programme, options: Ints) -> Flags:
    return np.asarray(programme.overlaps[:, programme.stay[options]].sum(axis=1) == 0)


def _drop_dead_ends_alone(programme: Programme, remaining: Remaining) -> None:
    """Without pair scores each stay is down to one place, which has only NO_VISIT to beat."""
    least, most = _length_steps(programme, remaining)
    options = remaining.options
    stays = programme.stay[options]
    gain = programme.gains(options)
    alive = (gain + most > 0) | ~remaining.may_drop[stays]
    remaining.options = options[alive]
    remaining.may_drop[stays[alive & (gain + least > 0) & _unopposed(programme, options[alive])[stays]]] = False


def _drop_dead_ends(programme: Programme, remaining: Remaining) -> None:
    """Goldstein's rule: an option goes if a rival of the same stay beats it whatever the other stays choose."""
    options = remaining.options
    if not len(options):
        return
    stays = programme.stay[options]
    firsts = np.flatnonzero(np.diff(stays, prepend=-1))
    own = np.searchsorted(firsts, np.arange(len(options)), "right") - 1
    floor = np.where(remaining.may_drop[stays[firsts]], 0.0, -np.inf)
    pairs = programme.pair_scores(options, options)
    gain = programme.gains(options)

    def at_best(differences: Floats) -> Floats:
        total: Floats = np.maximum(np.maximum.reduceat(differences, firsts, axis=1), floor).sum(axis=1)
        return total

    least, most = _length_steps(programme, remaining)
    best, worst = gain + at_best(pairs), gain - at_best(-pairs)
    alive = (best + most >= 0) | ~remaining.may_drop[stays]
    promising = np.lexsort((-(best + worst), own))
    lasts = np.append(firsts[1:], len(options)) - 1
    for rank in range(_RIVALS):
        rival = promising[np.minimum(firsts + rank, lasts)][own]
        # Of two equal options the earlier stays, so that they never remove each other.
        margin = gain - gain[rival] + at_best(pairs - pairs[rival])
        alive &= ~((margin < -1e-12) | ((margin <= 0) & (rival < np.arange(len(options)))))
    remaining.options = options[alive]
    certain = alive & (worst + least > 0) & _unopposed(programme, options[alive])[stays]
    remaining.may_drop[stays[certain]] = False
