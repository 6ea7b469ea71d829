"""A good feasible answer, found quickly: HiGHS starts from it, and it stands if HiGHS runs out of time."""

import numpy as np

from stream_app.assignment.programme.problem import NO_VISIT, Programme
from stream_app.assignment.programme.reduction import Remaining
from stream_app.places.sphere import Ints

_MOST_SWEEPS = 5


def local_optimum(programme: Programme, remaining: Remaining) -> Ints:
    """Give each stay in turn its best option, the others being as they are."""
    choice = np.full(len(programme.keep), NO_VISIT)
    stays = programme.stay[remaining.options]
    gains = programme.keep[stays] + programme.place[remaining.options]
    order = list(dict.fromkeys(stays[np.argsort(-gains, kind="stable")].tolist()))
    for _ in range(_MOST_SWEEPS):
        before = choice.copy()
        for stay in order:
            choice[stay] = NO_VISIT
            kept = choice != NO_VISIT
            if (programme.overlaps[stay] & kept).any():
                continue
            options = remaining.options[stays == stay]
            gain = gains[stays == stay] + programme.pair_scores(options, choice[kept]).sum(axis=1)
            if programme.length is not None:
                gain += programme.length[kept.sum() + 1] - programme.length[kept.sum()]
            if gain.max() > 0 or not remaining.may_drop[stay]:
                choice[stay] = options[gain.argmax()]
        if (choice == before).all():
            break
    return choice
