"""What speaks for each place of each stay.

The model's own earlier guesses of a place are never an input, so they cannot harden. Unlabelled history counts only
as stays: where they were centred, how often, and how long.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.default.anchors import anchors, could_be_anchor
from stream_app.assignment.default.scales import log_length, tail
from stream_app.assignment.default.told import TOLD_FEATURES, Told, remembered_places
from stream_app.assignment.history import Timing
from stream_app.assignment.model import Context
from stream_app.assignment.options import Options
from stream_app.assignment.stays import StayColumns
from stream_app.places.groups import HOME, OWN, UNKNOWN
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m

RADIUS_M = 350.0
MOST_PLACES = 48
HOUR_SLOTS = 24
_SAME_SPOT_M = 25.0
_SHORTEST_REPEAT_S = 240

PLACE_FEATURES = (
    *("pin_near", "pin_mid", "pin_far", "popularity", "fame", "personal"),
    *("told_pin", "told_popularity", *TOLD_FEATURES),
)
CONTEXT_FEATURES = (
    *("bias", "length", "length_squared", "night", "weekend"),
    *("hour_sin", "hour_cos", "hour_sin2", "hour_cos2", "repeats", "spot_length", "long_unanchored", "crowding"),
)


def hour_slots(timing: Timing) -> Ints:
    """Two hours each: twelve for weekdays, then twelve for weekends."""
    slots: Ints = (timing.hour // 2).astype(int) + 12 * timing.weekend
    return slots


def _blur_m(stays: StayColumns) -> Floats:
    """How unsure each stay's centre is. Errors drift slowly, so fixes within minutes of each other count as one."""
    looks = np.minimum(stays.fixes, 1 + (stays.timing.length_s - stays.silent_s).clip(0) / 300)
    noise_m = np.where(stays.accuracy_m > 0, stays.accuracy_m / 2, 10).clip(stays.spread_m / 1.5)
    blur_m: Floats = np.where(stays.roaming, stays.spread_m, noise_m / np.sqrt(looks))
    return blur_m


@dataclass(frozen=True)
class Choices:
    """All that the weights are applied to."""

    # For each option:
    stay: Ints
    group: Ints
    category: Ints
    place: Floats
    """Option x PLACE_FEATURES."""
    # For each stay:
    hour_slot: Ints
    length: Floats
    spot_length: Floats
    spot_trust: Floats
    context: Floats
    """Stay x CONTEXT_FEATURES, which each group weighs in its own way."""

    @property
    def is_venue(self) -> Flags:
        return self.group > OWN


class Evidence:
    def __init__(self, stays: StayColumns, context: Context) -> None:
        past, timing = context.past, stays.timing
        self.stays, self.past = stays, past
        self.to_past_m = distances_m(stays.points, past.points)
        personal, remembered = [*anchors(context), *context.personal], remembered_places(past, self.to_past_m)
        self.options = options = Options(context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered)
        self.uncharted = options.count_within((options.group > OWN) | (options.group == UNKNOWN), RADIUS_M) == 0
        """For each stay: no venue is in reach. Then the map is missing, and an empty spot says nothing."""
        self.told = Told(stays, past, options, self.to_past_m)

        length = log_length(timing.length_s)
        repeats, centres, spot_length = self._spots()
        pin_m = lengths_m(options.points - centres[options.stay])
        blur_m = _blur_m(stays)[options.stay]
        known = self.told.known
        new, popularity = 1 - known, np.log((0.3 + options.popularity) / 1.3)
        columns = [
            *(new * tail(pin_m, np.hypot(scale_m, blur_m)) for scale_m in (20, 50, 120)),
            new * popularity,
            new * np.log((3 + options.popularity) / 4),
            (options.group >= HOME) & (options.group <= OWN),
            known * tail(np.minimum(pin_m, RADIUS_M), 60),
            known * popularity,
            *self.told.features(blur_m),
        ]
        place = np.column_stack(columns)
        place[options.firsts] = 0
        night = np.minimum(timing.hours_between(1, 6), 3) / 1.5
        angle, trust = timing.hour * (np.pi / 12), repeats / (repeats + 1)
        columns = [
            *(np.ones(len(stays)), length, length**2 / 2),
            *(night, timing.weekend),
            *(np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)),
            *(np.log1p(np.minimum(repeats, 20)), trust * (spot_length - length)),
            (length - 1).clip(0) * could_be_anchor(timing, options, personal),
            np.log1p(options.count_within(options.is_place, 150)) - 2,
        ]
        # At a venue that the user has named, their own hours and lengths count, and not those of its category.
        group = np.where((known > 0) & (options.group > OWN), UNKNOWN, options.group)
        slots, by_stay = hour_slots(timing), np.column_stack(columns)
        self.choices = Choices(options.stay, group, options.category, place, slots, length, spot_length, trust, by_stay)

    def _spots(self) -> tuple[Floats, Floats, Floats]:
        """For each stay: how many unlabelled ones were at its spot, today too; their centre; their usual length."""
        stays, past = self.stays, self.past
        apart = (stays.start_s[:, None] >= stays.end_s) | (stays.end_s[:, None] <= stays.start_s)
        length_s = np.concatenate([past.timing.length_s, stays.timing.length_s])
        weights = np.exp(
            -0.5 * (np.hstack([self.to_past_m, distances_m(stays.points, stays.points)]) / _SAME_SPOT_M) ** 2
        )
        weights[:, len(past.entries) :] *= apart / (~apart).sum(axis=1)  # overlapping candidates share one vote
        weights *= np.concatenate([~past.denied & ~past.is_told, np.ones(len(stays))]) * (
            length_s >= _SHORTEST_REPEAT_S
        )
        repeats = weights.sum(axis=1)
        offsets = np.concatenate([past.points, stays.points]) - stays.points[0]
        shift = (weights @ offsets - repeats[:, None] * (stays.points - stays.points[0])) / (repeats + 1.5)[:, None]
        return repeats, stays.points + shift, weights @ log_length(length_s) / (repeats + 1e-6)
