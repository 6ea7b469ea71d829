"""What speaks for each place of each stay.

The model's own earlier guesses of a place are never an input, so they cannot harden. Unlabelled history counts only
as stays: where they were centred, how often, and how long.
"""

import numpy as np

from stream_app.assignment.default.anchors import anchors
from stream_app.assignment.model import Context
from stream_app.assignment.options import Options
from stream_app.assignment.stays import StayColumns
from stream_app.places.groups import OWN, group_of
from stream_app.places.sphere import Floats, distances_m, lengths_m

RADIUS_M = 350.0
MOST_PLACES = 48
_SAME_SPOT_M = 25.0
_REMEMBERED_M = 80.0
_RELEVANT_M = 300.0

PLACE_FEATURES = (
    *("pin_near", "pin_mid", "pin_far", "popularity"),
    *("told", "told_count", "told_pin", "told_centre_near", "told_centre_far", "told_closest"),
    *("told_hour", "told_length", "told_popularity"),
    *("category_liked", "group_liked", "personal"),
)
CONTEXT_FEATURES = (
    *("bias", "length", "length_squared", "night", "weekend"),
    *("hour_sin", "hour_cos", "hour_sin2", "hour_cos2", "repeats", "usual_length"),
)


def log_length(length_s: Floats) -> Floats:
    """0 at half an hour. Beyond half a day one stay is as long as another."""
    scaled: Floats = np.log(np.minimum(np.maximum(length_s, 60), 43_200) / 1800) / 1.5
    return scaled


def _tail(distance_m: Floats, scale_m: Floats | float) -> Floats:
    """The log of a heavy-tailed density, but for its weight: most stays are near their pin, and some are far."""
    tail: Floats = -np.log1p((distance_m / scale_m) ** 2)
    return tail


class Evidence:
    """`place` is option x PLACE_FEATURES. `context` is stay x CONTEXT_FEATURES, which each group weighs its own way."""

    def __init__(self, stays: StayColumns, context: Context) -> None:
        past = context.past
        self.stays, self.past = stays, past
        self.to_past_m = distances_m(stays.points, past.points)
        to_told_m = self.to_past_m[:, past.told]
        stay, told = (to_told_m < _REMEMBERED_M).nonzero()
        nearby = {
            (at, past.told_keys[it]): past.told_places[it] for at, it in zip(stay.tolist(), told.tolist(), strict=True)
        }
        remembered = [(at, place) for (at, _), place in nearby.items() if place]
        personal = [*anchors(context), *context.personal]
        self.options = options = Options(context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered)

        # Repeat stays sharpen a spot: their mean is nearer the truth than any one of them.
        same_spot = np.exp(-0.5 * (self.to_past_m / _SAME_SPOT_M) ** 2)
        same_spot *= ~past.denied & (past.is_told | (past.timing.length_s >= 300))
        self.repeats = repeats = same_spot.sum(axis=1)
        shift = np.einsum("sp,spi->si", same_spot, past.points - stays.points[:, None]) / (repeats + 1.5)[:, None]
        pin_m = lengths_m(options.points - (stays.points + shift)[options.stay])
        blur_m = np.hypot(stays.accuracy_m / np.sqrt(stays.fixes), stays.roaming * stays.spread_m)[options.stay]
        length = log_length(stays.timing.length_s)
        usual = ((same_spot * log_length(past.timing.length_s)).sum(axis=1) - repeats * length) / (repeats + 1)

        told_features = self._told(to_told_m, blur_m)
        known = told_features[0]
        new, popularity = 1 - known, np.log(0.3 + options.popularity) - np.log(1.3)
        self.place = np.column_stack(
            [
                *(new * _tail(pin_m, np.hypot(scale_m, blur_m)) for scale_m in (20, 50, 120)),
                new * popularity,
                *told_features[:2],
                known * _tail(np.minimum(pin_m, RADIUS_M), 60),
                *told_features[2:],
                known * popularity,
                *(new * liking for liking in self._likings()),
                options.group <= OWN,
            ]
        )
        self.place[:, -1] *= options.group > 1
        self.place[options.firsts] = 0
        angle = stays.timing.hour * (np.pi / 12)
        self.context = np.column_stack(
            [
                *(np.ones(len(stays)), length, length**2 / 2),
                np.minimum(stays.timing.hours_between(1, 6), 3) / 1.5,
                stays.timing.weekend,
                *(np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)),
                *(np.log1p(np.minimum(repeats, 20)), usual),
            ]
        )

    def _told(self, to_told_m: Floats, blur_m: Floats) -> list[Floats]:
        """From the visits that the user vouched for: how many, where they stood, at what hour and for how long."""
        stays, past, options = self.stays, self.past, self.options
        stay, told = (to_told_m < _RELEVANT_M).nonzero()
        option = options.find(stay, past.told_keys[told])
        stay, told, option = stay[option >= 0], told[option >= 0], option[option >= 0]
        entry = past.told[told]
        self.told_option, self.told_entry = option, entry

        def total(values: Floats | None = None) -> Floats:
            return np.bincount(option, values, len(options)).astype(float)

        count = total()
        known, divisor = (count > 0).astype(float), np.maximum(count, 1)
        offsets = past.points[entry] - stays.points[stay]
        centre_m = lengths_m(np.column_stack([total(offsets[:, axis]) for axis in range(3)])) / divisor
        noise_m = np.hypot(blur_m, 10 * np.sqrt(1 + 1 / divisor))
        closest = total(1 / (1 + (to_told_m[stay, told] / 15) ** 2) ** 2) / divisor
        hours = np.cos((stays.timing.hour[stay] - past.timing.hour[entry]) * (np.pi / 12))
        lengths = log_length(stays.timing.length_s)[stay] - log_length(past.timing.length_s)[entry]
        return [
            known,
            np.log(np.minimum(divisor, 30)),
            known * _tail(centre_m, noise_m),
            known * _tail(centre_m, 3 * noise_m),
            known * np.log(closest + 0.02),
            np.log((total(np.exp(6 * (hours - 1))) + 0.2) / (0.2 * count + 0.2)),
            np.log((total(np.exp(-2 * lengths**2)) + 0.4) / (0.4 * count + 0.4)),
        ]

    def _likings(self) -> list[Floats]:
        """How many different places of this category, and of this group, the user has vouched for."""
        places = {place.id: place.category for place in self.past.told_places if place and place.category}
        categories = np.array([hash(category) for category in places.values()], np.int64)
        groups = np.bincount([group_of(category) for category in places.values()], minlength=64)
        groups[: OWN + 1] = 0
        same_category = (self.options.category[:, None] == categories).sum(axis=1)
        return [np.log1p(same_category), np.log1p(groups[self.options.group]) - np.log1p(len(places) / 10)]

    def corrections(self) -> Floats:
        """For each option: near 1 if the user's latest word on this spot was a correction to that place."""
        nearness = np.zeros(len(self.options))
        stay = self.options.stay[self.told_option]
        distance_m = self.to_past_m[stay, self.told_entry]
        near = distance_m < 2 * _SAME_SPOT_M
        for at in dict(zip(stay[near].tolist(), np.flatnonzero(near).tolist(), strict=True)).values():
            if self.past.entries[self.told_entry[at]].kind == "corrected":
                nearness[self.told_option[at]] = np.exp(-0.5 * (distance_m[at] / _SAME_SPOT_M) ** 2)
        return nearness
