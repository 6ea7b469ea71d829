"""What a day's visits say of each other: one spot tends to one place."""

from dataclasses import replace

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.place_options import PlaceOptions
from stream_app.assignment.programme.problem import Programme
from stream_app.places.sphere import distances_m

OTHER_PLACE_ODDS = -0.7
"""For two visits at one spot that get different places. It is small, so that it settles only close calls."""
_SAME_SPOT_M = 15
_MOST_AT_A_SPOT = 8


def with_same_spot_pairs(programme: Programme, stays: StayColumns, options: PlaceOptions) -> Programme:
    """Add the pair term for each spot whose stays would not all take the same place by themselves.

    Elsewhere it would cost nothing at the optimum, and so is left out.
    """
    best = (programme.place == 0).nonzero()[0]
    best_key = options.key[best[best.searchsorted(options.firsts)]]
    spot = (distances_m(stays.points, stays.points) <= _SAME_SPOT_M).argmax(axis=1)
    is_likely = (programme.keep > 0) & (np.bincount(spot)[spot] <= _MOST_AT_A_SPOT)
    differ = (spot[:, None] == spot) & (best_key[:, None] != best_key) & is_likely & is_likely[:, None]
    if not (np.count_nonzero(differ) and np.count_nonzero(differ := differ & ~programme.overlaps)):
        return programme
    # Each place that is best for some stay at such a spot is a category of its own. The spot's other places share one.
    category, spots = np.zeros(len(options), np.int64), [-1]
    for number in np.unique(spot[differ.any(axis=1)]).tolist():
        is_here = spot[options.stay] == number
        for key in [None, *dict.fromkeys(best_key[spot == number].tolist())]:
            category[is_here if key is None else is_here & (options.key == key)] = len(spots)
            spots.append(number)
    at_one_spot = np.equal.outer(spots, spots)
    is_shared = np.diff(spots, prepend=-1) != 0
    return replace(programme, category=category, pair=OTHER_PLACE_ODDS * (at_one_spot & ~np.diag(~is_shared)))
