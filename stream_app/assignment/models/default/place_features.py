"""The features that tell which place a stay was at: from the map, the user's labels, and their other stays.

`Evidence` gathers them for some stays. `LabelFeatures` computes those that rest on labels, and `PlaceFeatures` holds
the arrays that the weights apply to.

The model's own earlier predictions of a place are never an input, so they cannot reinforce themselves. Unlabelled
history counts only as stays: where they were centred, how often, and how long.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History, Timing
from stream_app.assignment.models.default.home_and_work import could_be_home_or_work, home_and_work_to_offer
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.groups import HOME, OWN, UNKNOWN
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m
from stream_app.records.places import Place

RADIUS_M = 350.0  # within which places are offered to a stay
MOST_PLACES = 48
HOUR_SLOTS = 24
SAME_SPOT_M = 25.0  # the scale of distance at which two stays count as being at one spot
_REMEMBERED_M = 80.0
_RELEVANT_M = 300.0
_SHORTEST_REPEAT_S = 240

LABEL_FEATURES = (
    "labelled",
    "labelled_count",
    "labelled_centre",
    "labelled_closest",
    "labelled_hour",
    "labelled_length",
    "category_liked",
)
PLACE_FEATURES = (
    *("pin_near", "pin_mid", "pin_far", "popularity", "fame", "personal"),
    *("labelled_pin", "labelled_popularity", *LABEL_FEATURES),
)
CONTEXT_FEATURES = (
    *("bias", "length", "length_squared", "night", "weekend"),
    *(
        "hour_sin",
        "hour_cos",
        "hour_sin2",
        "hour_cos2",
        "repeats",
        "spot_length",
        "long_without_home_or_work",
        "crowding",
    ),
)


def log_length(length_s: Floats) -> Floats:
    """Put lengths in seconds on a log scale that is 0 at half an hour, and flat below a minute and beyond 12 hours."""
    scaled: Floats = np.log(np.minimum(np.maximum(length_s, 60), 43_200) / 1800) / 1.5
    return scaled


def log_heavy_tail(distance_m: Floats, scale_m: Floats | float) -> Floats:
    """Return a heavy-tailed log-density of distance, 0 at 0 m: most stays are near their pin, and some are far."""
    log_density: Floats = -np.log1p((distance_m / scale_m) ** 2)
    return log_density


def remembered_places(history: History, to_history_m: Floats) -> list[tuple[int, Place]]:
    """Return (stay, place) for each place that the user has labelled near a stay, wherever its pin is."""
    stays, labelled = (to_history_m[:, history.labelled] < _REMEMBERED_M).nonzero()
    _, firsts = np.unique(history.labelled_keys[labelled] + stays, return_index=True)
    once = np.sort(firsts)
    pairs = zip(stays[once].tolist(), labelled[once].tolist(), strict=True)
    return [(stay, place) for stay, at in pairs if (place := history.labelled_places[at])]


class LabelFeatures:
    """The features of each option that come from the user's labelled visits to its place."""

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
        """Return an array over the options for each of LABEL_FEATURES. `blur_m` is the error of each one's stay.

        Distances are to where the user stood at a place, which is often not its pin.
        """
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
            known * log_heavy_tail(centre_m, 3 * np.hypot(blur_m, 10 * np.sqrt(1 + 1 / divisor))),
            known * np.log(closest + 0.02),
            np.log((self._total(np.exp(6 * (hours - 1))) + 0.2) / (0.2 * count + 0.2)),
            np.log((self._total(np.exp(-2 * lengths**2)) + 0.4) / (0.4 * count + 0.4)),
            (1 - known) * np.log1p(np.minimum(self._same_category(), 8)),
        ]

    def corrections(self) -> Floats:
        """Return, for each option, up to 1 if the latest label at this spot was a correction to its place."""
        nearness = np.zeros(len(self._options))
        near = np.flatnonzero(self._distance_m < 2 * SAME_SPOT_M)
        for latest in dict(zip(self._stay[near].tolist(), near.tolist(), strict=True)).values():
            if self._history.entries[self._entry[latest]].kind == "corrected":
                nearness[self._option[latest]] = np.exp(-0.5 * (self._distance_m[latest] / SAME_SPOT_M) ** 2)
        return nearness

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._option, values, len(self._options)).astype(float)

    def _same_category(self) -> Floats:
        """How many different places of each option's category the user has labelled."""
        history = self._history
        _, one_of_each_place = np.unique(history.labelled_keys, return_index=True)
        categories = np.sort(history.labelled_categories[one_of_each_place])
        offered = self._options.category
        count = categories.searchsorted(offered, "right") - categories.searchsorted(offered, "left")
        return np.where(offered == hash(""), 0.0, count)


def hour_slots(timing: Timing) -> Ints:
    """Return the two-hour slot in which each stay starts: 0 to 11 on weekdays, and 12 to 23 at weekends."""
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
    """The arrays that the place weights are applied to."""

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
        """For each option: whether it is a common place in a known category group."""
        return self.group > OWN


class Evidence:
    """The place options of some stays, their features, and each stay's distance in metres to the history's entries."""

    def __init__(self, stays: StayColumns, context: ModelContext) -> None:
        history, timing = context.history, stays.timing
        self.stays, self.history = stays, history
        self.to_history_m = distances_m(stays.points, history.points)
        personal, self._added = [*home_and_work_to_offer(context), *context.personal], context.added
        remembered = remembered_places(history, self.to_history_m)
        self.options = options = PlaceOptions(context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered)
        self.uncharted = options.count_within((options.group > OWN) | (options.group == UNKNOWN), RADIUS_M) == 0
        """For each stay: no venue is in reach. Then the map is missing, and an empty spot says nothing."""
        self.label_features = LabelFeatures(stays, history, options, self.to_history_m)

        length = log_length(timing.length_s)
        repeats, centres, spot_length = self._spots()
        pin_m = lengths_m(options.points - centres[options.stay])
        blur_m = _blur_m(stays)[options.stay]
        known = self.label_features.known
        new, popularity = 1 - known, np.log((0.3 + options.popularity) / 1.3)
        columns = [
            *(new * log_heavy_tail(pin_m, np.hypot(scale_m, blur_m)) for scale_m in (20, 50, 120)),
            new * popularity,
            new * np.log((3 + options.popularity) / 4),
            (options.group >= HOME) & (options.group <= OWN),
            known * log_heavy_tail(np.minimum(pin_m, RADIUS_M), 60),
            known * popularity,
            *self.label_features.features(blur_m),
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
        self.place_features = PlaceFeatures(
            options.stay, group, options.category, place, slots, length, spot_length, trust, by_stay
        )

    def named_spots(self) -> Floats:
        """Return, for each option, up to 1 if the user has named this spot so, by a correction or an added place."""
        options, nearness = self.options, self.label_features.corrections()
        if self._added:
            # A label at the spot says more than a pin does.
            unlabelled = self.to_history_m[:, self.history.labelled].min(axis=1, initial=np.inf) >= 2 * SAME_SPOT_M
            added = np.isin(options.key, [hash(place.id) for place in self._added]) & unlabelled[options.stay]
            nearness = np.maximum(nearness, added * np.exp(-0.5 * (options.distance_m / SAME_SPOT_M) ** 2))
        return nearness

    def _spots(self) -> tuple[Floats, Floats, Floats]:
        """For each stay: how many unlabelled ones were at its spot, today too; their centre; their usual length."""
        stays, history = self.stays, self.history
        apart = (stays.start_s[:, None] >= stays.end_s) | (stays.end_s[:, None] <= stays.start_s)
        length_s = np.concatenate([history.timing.length_s, stays.timing.length_s])
        weights = np.exp(
            -0.5 * (np.hstack([self.to_history_m, distances_m(stays.points, stays.points)]) / SAME_SPOT_M) ** 2
        )
        weights[:, len(history.entries) :] *= apart / (~apart).sum(axis=1)  # overlapping candidates share one vote
        weights *= np.concatenate([~history.rejected & ~history.is_labelled, np.ones(len(stays))]) * (
            length_s >= _SHORTEST_REPEAT_S
        )
        repeats = weights.sum(axis=1)
        offsets = np.concatenate([history.points, stays.points]) - stays.points[0]
        shift = (weights @ offsets - repeats[:, None] * (stays.points - stays.points[0])) / (repeats + 1.5)[:, None]
        return repeats, stays.points + shift, weights @ log_length(length_s) / (repeats + 1e-6)
