"""The features that tell which place a stay was at: from the map, the user's labels, and their other stays.

`Evidence` gathers them for some stays, and `PlaceFeatures` holds the arrays that the weights apply to.

The model's own earlier predictions of a place are never an input, so they cannot reinforce themselves. Unlabelled
history counts only as stays: where they were centred, how often, and how long.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import Timing
from stream_app.assignment.models.default.discovery import could_be_home_or_work
from stream_app.assignment.models.default.label_features import (
    LABEL_FEATURES,
    SAME_SPOT_M,
    LabelFeatures,
    log_heavy_tail,
    log_length,
    remembered_places,
)
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import BUILDING_RADIUS_M, PlaceOptions
from stream_app.places.groups import GROUPS, HOME, OWN, UNKNOWN
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m

RADIUS_M = 350.0  # within which places are offered to a stay
MOST_PLACES = 48
CROWD_M = 150
HOUR_SLOTS = 24
_SHORTEST_REPEAT_S = 240
_CLEARLY_OFF_M = 60
_AT_OWN_PLACE_M, _SETTLED_S = 80, 4 * 3600
_BUILDING_SIZE = np.log1p(BUILDING_RADIUS_M / 15)
_WIDE = np.isin(GROUPS, ("mall", "outdoors", "culture", "campus", "airport", "health", "show", "office", "work"))
_FILLS_BUILDING = np.isin(GROUPS, ("campus", "residence", "school", "lodging", "mall", "worship", "culture"))

PLACE_FEATURES = (
    *("pin_near", "pin_mid", "pin_far", "pin_behind", "building_behind"),
    *("popularity", "fame", "personal"),
    *("personal_off", "labelled_off", "outlined", "inside", "size", "site", "roams_wide"),
    *("labelled_pin", "labelled_popularity", "labelled_size", *LABEL_FEATURES),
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


def hour_slots(timing: Timing) -> Ints:
    """Return the two-hour slot in which each stay starts: 0 to 11 on weekdays, and 12 to 23 at weekends."""
    slots: Ints = (timing.hour // 2).astype(int) + 12 * timing.weekend
    return slots


def _blur_m(stays: StayColumns) -> Floats:
    """How unsure each stay's centre is. Errors drift slowly, so fixes within minutes of each other count as one."""
    looks = np.minimum(stays.fixes, 1 + (stays.timing.length_s - stays.silent_s).clip(0) / 300)
    noise_m = np.where(stays.accuracy_m > 0, stays.accuracy_m / 2, 10).clip(stays.spread_m / 1.5)
    blur_m: Floats = np.where(stays.is_wide, stays.spread_m, noise_m / np.sqrt(looks))
    return blur_m


@dataclass(frozen=True)
class PlaceFeatures:
    """The arrays that the place weights are applied to."""

    # For each option:
    stay: Ints
    group: Ints
    """UNKNOWN at a venue that the user has labelled, where their own record replaces the group's terms."""
    usual_group: Ints
    category: Ints
    usual_trust: Floats
    """From 0 to 1: how far the priors of `usual_group` and `category` count. They fade with the user's labels."""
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
        return self.usual_group > OWN

    def of_options(self, name: str) -> Floats:
        """Return one of the PLACE_FEATURES."""
        return self.place[:, PLACE_FEATURES.index(name)]

    def of_stays(self, name: str) -> Floats:
        """Return one of the CONTEXT_FEATURES."""
        return self.context[:, CONTEXT_FEATURES.index(name)]


class Evidence:
    """The place options of some stays, their features, and each stay's distance in metres to the history's entries."""

    def __init__(self, stays: StayColumns, context: ModelContext) -> None:
        history, timing = context.history, stays.timing
        self.stays, self.history = stays, history
        self.to_history_m = distances_m(stays.points, history.points)
        personal, self._added = [*(context.discovered or ()), *context.personal], context.added
        remembered = remembered_places(history, self.to_history_m)
        self.options = options = PlaceOptions(
            context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered, outlines=True
        )
        self.uncharted = options.count_within((options.group > OWN) | (options.group == UNKNOWN), np.inf) == 0
        """For each stay: no venue is in reach. Then the map is missing, and an empty spot says nothing."""
        self.label_features = LabelFeatures(stays, history, options, self.to_history_m)

        length = log_length(timing.length_s)
        repeats, centres, spot_length = self._spots()
        edge_m, blur_m = options.edge_distances_m(centres), _blur_m(stays)[options.stay]
        pin_m, is_personal = np.maximum(edge_m, 0), (options.group >= HOME) & (options.group <= OWN)
        self.pin_m = pin_m
        # The other distance terms have heavy tails, so without this one, habit could outweigh any distance.
        clearly_off = -np.clip((pin_m - _CLEARLY_OFF_M - 2 * blur_m) / 50, 0, 3)
        outlined, size = options.radius_m > 0, np.log1p(options.radius_m / 15)
        inside = outlined * (1 + np.tanh(-edge_m / (10 + np.minimum(blur_m, 30)))) / 2
        roams = (stays.is_wide * np.log1p(stays.spread_m / 50))[options.stay]
        known = self.label_features.known
        new, popularity = 1 - known, np.log((0.3 + options.popularity) / 1.3)
        self.is_building_pin = _FILLS_BUILDING[options.group] & ~outlined & (known == 0)
        """For each option: it stands for a whole building, and only its pin says where that is."""
        columns = [
            *(new * log_heavy_tail(pin_m, np.hypot(scale_m, blur_m)) for scale_m in (20, 50, 120)),
            new * self._behind_nearest(options.is_place),
            new * self._behind_nearest(_FILLS_BUILDING[options.group]),  # unlike shops, these never share a spot
            new * popularity,
            new * np.log((3 + options.popularity) / 4),
            is_personal,
            self._off_usual_spot(is_personal, blur_m),
            known * clearly_off * (self.label_features.nearest_m > _CLEARLY_OFF_M),
            outlined,
            inside,
            new * np.minimum(size, _BUILDING_SIZE),
            inside * (size - _BUILDING_SIZE).clip(0, 1),
            roams * np.where(outlined, inside * (size > _BUILDING_SIZE), _WIDE[options.group]),
            known * log_heavy_tail(np.minimum(pin_m, RADIUS_M), 60),
            known * popularity,
            known * np.minimum(size, _BUILDING_SIZE),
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
            np.log1p(options.count_within(options.is_place, CROWD_M)) - 2,
        ]
        group = np.where((known > 0) & (options.group > OWN), UNKNOWN, options.group)
        self.place_features = PlaceFeatures(
            stay=options.stay,
            group=group,
            usual_group=options.group,
            category=options.category,
            usual_trust=np.maximum(self.label_features.count, 1) ** -0.5,
            place=place,
            hour_slot=hour_slots(timing),
            length=length,
            spot_length=spot_length,
            spot_trust=trust,
            context=np.column_stack(columns),
        )

    def named_spots(self) -> Floats:
        """Return, for each option, up to 1 if the user has named this spot so, by a correction or an added place."""
        options, nearness = self.options, self.label_features.corrections()
        if self._added:
            # A label at the spot says more than a pin does.
            unlabelled = self.to_history_m[:, self.history.labelled].min(axis=1, initial=np.inf) >= 2 * SAME_SPOT_M
            added = np.isin(options.key, [hash(place.id) for place in self._added]) & unlabelled[options.stay]
            nearness = np.maximum(nearness, added * np.exp(-0.5 * (self.pin_m / SAME_SPOT_M) ** 2))
        return nearness

    def ruled_out(self) -> Floats:
        """Return, for each `nowhere`, up to 1 if its stay is inside a place that the user has drawn as their own."""
        options, features = self.options, self.place_features
        inside = np.maximum.reduceat(features.of_options("personal") * features.of_options("inside"), options.firsts)
        return np.asarray(inside[options.stay] * ~options.is_place)

    def closed_shares(self) -> Floats:
        """Return, for each option, how far its place was closed. Whoever has labelled it may well work there."""
        return self.options.closed_shares(self.stays.stays) * (1 - self.label_features.known)

    def _behind_nearest(self, among: Flags) -> Floats:
        """For each of some options: the log of its distance over that of the nearest of them, negated.

        A ratio holds however large the map's places are, and however good its pins.
        """
        options, padded_m = self.options, self.pin_m + 10
        nearest_m = np.minimum.reduceat(np.where(among, padded_m, RADIUS_M), options.firsts)[options.stay]
        return np.where(among, np.log(nearest_m / padded_m), 0)

    def _off_usual_spot(self, is_personal: Flags, blur_m: Floats) -> Floats:
        """For each personal place: the log-density of the stay's distance from where the user usually is there."""
        options, history, off = self.options, self.history, np.zeros(len(self.options))
        at = np.flatnonzero(is_personal & (self.pin_m > 0))
        spent_s = (distances_m(options.points[at], history.points) <= _AT_OWN_PLACE_M) * history.timing.length_s
        total_s = spent_s.sum(axis=1) + 1
        usual = (spent_s @ history.points + options.points[at]) / total_s[:, None]
        off_m = np.minimum(lengths_m(usual - self.stays.points[options.stay[at]]), self.pin_m[at] + _AT_OWN_PLACE_M)
        off_m = np.where(options.radius_m[at] > 0, self.pin_m[at], off_m)
        off[at] = total_s / (total_s + _SETTLED_S) * log_heavy_tail(off_m, np.hypot(40, 2 * blur_m[at]))
        return off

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
