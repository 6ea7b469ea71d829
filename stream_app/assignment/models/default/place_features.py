"""What speaks for each place of each stay.

The model's own earlier guesses of a place are never an input, so they cannot harden. Unlabelled history counts only
as stays: where they were centred, how often, and how long.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History, Timing
from stream_app.assignment.models.default.home_and_work import could_be_home_or_work, find_home_and_work
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.groups import HOME, OWN, UNKNOWN
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m
from stream_app.records.places import Place


def log_length(length_s: Floats) -> Floats:
    """0 at half an hour. Beyond half a day one stay is as long as another."""
    scaled: Floats = np.log(np.minimum(np.maximum(length_s, 60), 43_200) / 1800) / 1.5
    return scaled


def tail(distance_m: Floats, scale_m: Floats | float) -> Floats:
    """The log of a heavy-tailed density, but for its weight: most stays are near their pin, and some are far."""
    log_density: Floats = -np.log1p((distance_m / scale_m) ** 2)
    return log_density


LABEL_FEATURES = ("told", "told_count", "told_centre", "told_closest", "told_hour", "told_length", "category_liked")
_REMEMBERED_M = 80.0
_RELEVANT_M = 300.0
_CORRECTED_M = 25.0


def remembered_places(history: History, to_history_m: Floats) -> list[tuple[int, Place]]:
    """For each stay, the places that the user has named at about that spot, wherever their pins are."""
    stays, labelled = (to_history_m[:, history.labelled] < _REMEMBERED_M).nonzero()
    once = np.sort(np.unique(history.labelled_keys[labelled] + stays, return_index=True)[1])
    pairs = zip(stays[once].tolist(), labelled[once].tolist(), strict=True)
    return [(stay, place) for stay, at in pairs if (place := history.labelled_places[at])]


class LabelFeatures:
    """Pairs each option with the earlier visits to its place that the user vouched for."""

    def __init__(self, stays: StayColumns, history: History, options: PlaceOptions, to_history_m: Floats) -> None:
        self._stays, self._history, self._options = stays, history, options
        stay, labelled = (to_history_m[:, history.labelled] < _RELEVANT_M).nonzero()
        option = options.find(stay, history.labelled_keys[labelled])
        self._stay, self._entry, self._option = (
            stay[option >= 0],
            history.labelled[labelled[option >= 0]],
            option[option >= 0],
        )
        self._distance_m = to_history_m[self._stay, self._entry]
        self._count = self._total(np.ones(len(self._option)))
        self.known: Floats = (self._count > 0).astype(float)

    def features(self, blur_m: Floats) -> list[Floats]:
        """In the order of TOLD_FEATURES. Where the user stood at a place counts, which is often not its pin."""
        stays, history, stay, entry = self._stays, self._history, self._stay, self._entry
        known, count, divisor = self.known, self._count, np.maximum(self._count, 1)
        offsets = history.points[entry] - stays.points[stay]
        centre_m = lengths_m(np.column_stack([self._total(offsets[:, axis]) for axis in range(3)])) / divisor
        closest = self._total(1 / (1 + (self._distance_m / 15) ** 2) ** 2) / divisor
        hours = np.cos((stays.timing.hour[stay] - history.timing.hour[entry]) * (np.pi / 12))
        lengths = log_length(stays.timing.length_s[stay]) - log_length(history.timing.length_s[entry])
        return [
            known,
            np.log(np.minimum(divisor, 30)),
            known * tail(centre_m, 3 * np.hypot(blur_m, 10 * np.sqrt(1 + 1 / divisor))),
            known * np.log(closest + 0.02),
            np.log((self._total(np.exp(6 * (hours - 1))) + 0.2) / (0.2 * count + 0.2)),
            np.log((self._total(np.exp(-2 * lengths**2)) + 0.4) / (0.4 * count + 0.4)),
            (1 - known) * np.log1p(np.minimum(self._same_category(), 8)),
        ]

    def corrections(self) -> Floats:
        """For each option: near 1 if the user's latest word on this spot was a correction to that place."""
        nearness = np.zeros(len(self._options))
        near = np.flatnonzero(self._distance_m < 2 * _CORRECTED_M)
        for latest in dict(zip(self._stay[near].tolist(), near.tolist(), strict=True)).values():
            if self._history.entries[self._entry[latest]].kind == "corrected":
                nearness[self._option[latest]] = np.exp(-0.5 * (self._distance_m[latest] / _CORRECTED_M) ** 2)
        return nearness

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._option, values, len(self._options)).astype(float)

    def _same_category(self) -> Floats:
        """How many different places of each option's category the user has vouched for."""
        history = self._history
        categories = np.sort(history.labelled_categories[np.unique(history.labelled_keys, return_index=True)[1]])
        offered = self._options.category
        count = categories.searchsorted(offered, "right") - categories.searchsorted(offered, "left")
        return np.where(offered == hash(""), 0.0, count)


RADIUS_M = 350.0
MOST_PLACES = 48
HOUR_SLOTS = 24
_SAME_SPOT_M = 25.0
_SHORTEST_REPEAT_S = 240

PLACE_FEATURES = (
    *("pin_near", "pin_mid", "pin_far", "popularity", "fame", "personal"),
    *("told_pin", "told_popularity", *LABEL_FEATURES),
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
class PlaceFeatures:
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
    def __init__(self, stays: StayColumns, context: ModelContext) -> None:
        history, timing = context.history, stays.timing
        self.stays, self.history = stays, history
        self.to_history_m = distances_m(stays.points, history.points)
        personal, remembered = (
            [*find_home_and_work(context), *context.personal],
            remembered_places(history, self.to_history_m),
        )
        self.options = options = PlaceOptions(context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered)
        self.uncharted = options.count_within((options.group > OWN) | (options.group == UNKNOWN), RADIUS_M) == 0
        """For each stay: no venue is in reach. Then the map is missing, and an empty spot says nothing."""
        self.labelled = LabelFeatures(stays, history, options, self.to_history_m)

        length = log_length(timing.length_s)
        repeats, centres, spot_length = self._spots()
        pin_m = lengths_m(options.points - centres[options.stay])
        blur_m = _blur_m(stays)[options.stay]
        known = self.labelled.known
        new, popularity = 1 - known, np.log((0.3 + options.popularity) / 1.3)
        columns = [
            *(new * tail(pin_m, np.hypot(scale_m, blur_m)) for scale_m in (20, 50, 120)),
            new * popularity,
            new * np.log((3 + options.popularity) / 4),
            (options.group >= HOME) & (options.group <= OWN),
            known * tail(np.minimum(pin_m, RADIUS_M), 60),
            known * popularity,
            *self.labelled.features(blur_m),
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
            (length - 1).clip(0) * could_be_home_or_work(timing, options, personal),
            np.log1p(options.count_within(options.is_place, 150)) - 2,
        ]
        # At a venue that the user has named, their own hours and lengths count, and not those of its category.
        group = np.where((known > 0) & (options.group > OWN), UNKNOWN, options.group)
        slots, by_stay = hour_slots(timing), np.column_stack(columns)
        self.choices = PlaceFeatures(
            options.stay, group, options.category, place, slots, length, spot_length, trust, by_stay
        )

    def _spots(self) -> tuple[Floats, Floats, Floats]:
        """For each stay: how many unlabelled ones were at its spot, today too; their centre; their usual length."""
        stays, history = self.stays, self.history
        apart = (stays.start_s[:, None] >= stays.end_s) | (stays.end_s[:, None] <= stays.start_s)
        length_s = np.concatenate([history.timing.length_s, stays.timing.length_s])
        weights = np.exp(
            -0.5 * (np.hstack([self.to_history_m, distances_m(stays.points, stays.points)]) / _SAME_SPOT_M) ** 2
        )
        weights[:, len(history.entries) :] *= apart / (~apart).sum(axis=1)  # overlapping candidates share one vote
        weights *= np.concatenate([~history.rejected & ~history.is_labelled, np.ones(len(stays))]) * (
            length_s >= _SHORTEST_REPEAT_S
        )
        repeats = weights.sum(axis=1)
        offsets = np.concatenate([history.points, stays.points]) - stays.points[0]
        shift = (weights @ offsets - repeats[:, None] * (stays.points - stays.points[0])) / (repeats + 1.5)[:, None]
        return repeats, stays.points + shift, weights @ log_length(length_s) / (repeats + 1e-6)
