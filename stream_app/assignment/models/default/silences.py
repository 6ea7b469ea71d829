"""Whose a silence is: the spot before it, the spot after it, or neither."""

from math import exp, log, log1p
from typing import NamedTuple

import numpy as np

from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay
from stream_app.records.times import HOUR_S, MINUTE_S

SILENCE_FEATURES = (
    *("bias", "length", "over_12_hours", "hop", "far", "passing", "one_step", "woke_moving", "hop_then_still"),
    *("long_then_still", "own_before", "own_after"),
)
CONTESTED_S = 30 * MINUTE_S
"""A shorter silence is only the time between sparse fixes, and stays where the tracker put it."""
_GRACE_S = 20 * MINUTE_S
_CAUTION_ODDS = 0.9  # for neither, since hours that are made up do more harm than hours that are missing
_STANDING_S, _DENSE_S = 40, 400
_MOVING_M_S = 0.5


class Owners(NamedTuple):
    """The chance of each owner of a silence."""

    before: float
    after: float
    neither: float


def is_contested(stay: Stay) -> bool:
    """Return whether the silence at a stay's end is long enough to be decided on."""
    return stay.unseen_s >= CONTESTED_S


def is_passing(stay: Stay) -> bool:
    """Return whether a stay's only fixes were simply the next of a journey."""
    is_glimpse = stay.length_s - stay.silent_s < _STANDING_S and not stay.longest_silence_s
    return is_glimpse and 0 < stay.entry_s <= _DENSE_S and stay.entry_m > _MOVING_M_S * stay.entry_s


def without_silence(stay: Stay) -> Stay:
    """Return a stay that ends at its last fix. One that would then be brief keeps a few minutes, unless in passing."""
    end_s = max(stay.last_fix_s, stay.start_s + (1 if is_passing(stay) else _GRACE_S))
    return stay._replace(end_s=end_s, silent_s=max(0, stay.silent_s - (stay.end_s - end_s)))


def silence_features(stay: Stay, own_before: float = 0.0, own_after: float = 0.0) -> list[float]:
    """Return the SILENCE_FEATURES of the silence at a stay's end. The others say how far each end is a usual place."""
    length, hop, passing = (
        log(stay.unseen_s / HOUR_S),
        log1p(min(max(0, stay.exit_m - stay.accuracy_m), 20_000) / 200),
        is_passing(stay),
    )
    is_moving = stay.onward_m_s > _MOVING_M_S
    return [
        1.0,
        length,
        max(0.0, length - log(12)),
        hop,
        stay.exit_m > 100_000,
        passing,
        passing and stay.exit_m < 2 * stay.entry_m + 50,  # as from a phone that reports by distance
        is_moving,
        hop * (not is_moving),
        max(0.0, length) * min(hop, 1) * (not is_moving),
        own_before,
        own_after,
    ]


def owners_of(features: list[float], weights: Floats) -> Owners:
    """Return whose a silence is. `weights` has a row for the spot before and one for the spot after."""
    before, after = [exp(min(max(odds, -6), 6)) for odds in (weights @ np.array(features, float)).tolist()]
    total = before + after + (neither := exp(_CAUTION_ODDS))
    return Owners(before / total, after / total, neither / total)
