"""The features that tell which place a stay was at: from the map, the user's labels, and their other stays.

`Evidence` gathers them for some stays, and `PlaceFeatures` holds the arrays that the weights apply to.

The model's own earlier predictions of a place are never an input, so they cannot reinforce themselves. Unlabelled
history counts only as stays: where they were centred, how often, and how long.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import Timing
from stream_app.assignment.models.default.discovery import could_be_home_or_work
from stream_app.assignment.models.default.label_features import (
    LABEL_FEATURES,
    SAME_SPOT_M,
    LabelFeatures,
    NearbyLabels,
    log_heavy_tail,
    log_length,
)
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import BUILDING_RADIUS_M, PlaceOptions
from stream_app.places.groups import GROUPS, HOME, OWN, UNKNOWN, WORK
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m
from stream_app.records.places import Place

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
_IS_PERSONAL = np.isin(np.arange(len(GROUPS)), (HOME, WORK, OWN))
_IS_MAPPED = (np.arange(len(GROUPS)) > OWN) | (np.arange(len(GROUPS)) == UNKNOWN)
_PIN_SCALES_M = np.array([[20], [50], [120]])
_FAR_FROM_THE_SPOT = 20  # times SAME_SPOT_M. The weight there is nothing, and smaller ones are slow to work out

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
_ROW = {name: row for row, name in enumerate(PLACE_FEATURES)}
_PIN_ROWS = slice(_ROW["pin_near"], _ROW["pin_far"] + 1)
_ROWS_UNTIL_LABELLED = np.array([*range(_ROW["fame"] + 1), _ROW["size"], _ROW["category_liked"]])[:, None]


def hour_slots(timing: Timing) -> Ints:
    """Return the two-hour slot in which each stay starts: 0 to 11 on weekdays, and 12 to 23 at weekends."""
    slots: Ints = (timing.hour // 2).astype(int) + 12 * timing.weekend
    return slots


def _blur_m(stays: StayColumns) -> Floats:
    """How unsure each stay's centre is. Errors drift slowly, so fixes within minutes of each other count as one."""
    looks = np.minimum(stays.fixes, 1 + np.maximum(stays.timing.length_s - stays.silent_s, 0) / 300)
    noise_m = np.maximum(np.where(stays.accuracy_m > 0, stays.accuracy_m / 2, 10), stays.spread_m / 1.5)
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
        return self.place[:, _ROW[name]]

    def of_stays(self, name: str) -> Floats:
        """Return one of the CONTEXT_FEATURES."""
        return self.context[:, CONTEXT_FEATURES.index(name)]


class Evidence:
    """The place options of some stays, their features, and each stay's distance in metres to the history's entries."""

    def __init__(self, stays: StayColumns, context: ModelContext, is_timed: bool = True, is_day: bool = True) -> None:
        """Unless it `is_timed`, the features that rest on a stay's hour or length are left at 0.

        Unless the stays are a day's, they say nothing of each other.
        """
        self.stays, self.history, self._added = stays, (history := context.history), context.added
        self.to_history_m = distances_m(stays.points, history.points)
        personal = [*(context.discovered or ()), *context.personal]
        nearby = NearbyLabels(history, self.to_history_m) if len(history.labelled) else None
        remembered = nearby.remembered_places() if nearby else ()
        self.options = options = PlaceOptions(
            context.index, stays.points, MOST_PLACES, RADIUS_M, personal, remembered, outlines=True
        )
        self.uncharted = ~np.logical_or.reduceat(_IS_MAPPED[options.group], options.firsts)
        """For each stay: no venue is in reach. Then the map is missing, and an empty spot says nothing."""
        self._labels = LabelFeatures(stays, options, nearby) if nearby else None
        self.at_spot = _at_spot(self.to_history_m)
        """Stay x entry: from 0 to 1, how far the two are at one spot."""
        length = log_length(stays.timing.length_s)
        repeats, centres, spot_length = self._spots(length, is_day)
        edge_m, blur_m = options.edge_distances_m(centres), _blur_m(stays)
        self.pin_m = np.maximum(edge_m, 0)
        self.is_building_pin = _FILLS_BUILDING[options.group] & (options.radius_m == 0)
        """For each option: it stands for a whole building, and only its pin says where that is."""
        self.personal = _IS_PERSONAL[options.group].nonzero()[0]
        """The options that are places of the user's own."""

        # Feature x option. Most features are 0 for most options, and are worked out only for the others.
        place = np.zeros((len(PLACE_FEATURES), len(options)))
        self._add_pins(place, blur_m)
        self._add_outlines(place, edge_m, blur_m)
        self._add_personal(place, blur_m)
        group, usual_trust = options.group, np.ones(len(options))
        if labels := self._labels:
            self._add_labels(place, labels, blur_m, is_timed)
            group, usual_trust[labels.known] = group.copy(), labels.count**-0.5
            group[labels.known[group[labels.known] > OWN]] = UNKNOWN
            self.is_building_pin[labels.known] = False
        place[:, options.firsts] = 0

        trust = repeats / (repeats + 1)
        by_name: dict[str, Floats | Flags | float] = {
            "bias": 1.0,
            "repeats": np.log1p(np.minimum(repeats, 20)),
            "crowding": np.log1p(options.count_within(options.is_place, CROWD_M)) - 2,
        }
        if is_timed:
            by_name |= self._of_time(length, personal) | {"spot_length": trust * (spot_length - length)}
        of_stays = np.zeros((len(CONTEXT_FEATURES), len(stays)))
        for name, values in by_name.items():
            of_stays[CONTEXT_FEATURES.index(name)] = values
        self.place_features = PlaceFeatures(
            stay=options.stay,
            group=group,
            usual_group=options.group,
            category=options.category,
            usual_trust=usual_trust,
            place=place.T,
            hour_slot=hour_slots(stays.timing),
            length=length,
            spot_length=spot_length,
            spot_trust=trust,
            context=of_stays.T,
        )

    def named_spots(self) -> Floats | float:
        """Return, for each option, up to 1 if the user has named this spot so, by a correction or an added place."""
        options, nearness = self.options, self._labels.corrections() if self._labels else 0.0
        if self._added:
            # A label at the spot says more than a pin does.
            unlabelled = self.to_history_m[:, self.history.labelled].min(axis=1, initial=np.inf) >= 2 * SAME_SPOT_M
            added = np.isin(options.key, [hash(place.id) for place in self._added]) & unlabelled[options.stay]
            nearness = np.maximum(nearness, added * _at_spot(self.pin_m))
        return nearness

    def ruled_out(self) -> Floats | float:
        """Return, for each `nowhere`, up to 1 if its stay is inside a place that the user has drawn as their own."""
        options, features = self.options, self.place_features
        if not np.count_nonzero(options.radius_m[self.personal]):
            return 0.0
        inside = np.maximum.reduceat(features.of_options("personal") * features.of_options("inside"), options.firsts)
        return np.asarray(inside[options.stay] * ~options.is_place)

    def closed_shares(self) -> Floats:
        """Return, for each option, how far its place was closed. Whoever has labelled it may well work there."""
        shares = self.options.closed_shares(self.stays.stays)
        if self._labels:
            shares[self._labels.known] = 0
        return shares

    def _add_pins(self, place: Floats, blur_m: Floats) -> None:
        options = self.options
        place[_PIN_ROWS] = log_heavy_tail(self.pin_m, np.hypot(_PIN_SCALES_M, blur_m).take(options.stay, 1))
        place[_ROW["pin_behind"]] = self._behind_nearest(options.is_place)
        # Unlike shops, these never share a spot.
        place[_ROW["building_behind"]] = self._behind_nearest(_FILLS_BUILDING[options.group])
        place[_ROW["popularity"]] = np.log((0.3 + options.popularity) / 1.3)
        place[_ROW["fame"]] = np.log((3 + options.popularity) / 4)

    def _add_outlines(self, place: Floats, edge_m: Floats, blur_m: Floats) -> None:
        options, stays, is_wide = self.options, self.stays, _WIDE[self.options.group].astype(float)
        if len(at := options.radius_m.nonzero()[0]):
            size = np.log1p(options.radius_m[at] / 15)
            inside = (1 + np.tanh(-edge_m[at] / (10 + np.minimum(blur_m, 30))[options.stay[at]])) / 2
            place[_ROW["outlined"], at] = 1
            place[_ROW["inside"], at] = inside
            place[_ROW["size"], at] = np.minimum(size, _BUILDING_SIZE)
            place[_ROW["site"], at] = inside * np.minimum(np.maximum(size - _BUILDING_SIZE, 0), 1)
            is_wide[at] = inside * (size > _BUILDING_SIZE)
        if np.count_nonzero(stays.is_wide):
            place[_ROW["roams_wide"]] = (stays.is_wide * np.log1p(stays.spread_m / 50))[options.stay] * is_wide

    def _add_personal(self, place: Floats, blur_m: Floats) -> None:
        """`personal_off` is the log-density of the stay's distance from where the user usually is at the place."""
        options, history, at = self.options, self.history, self.personal
        if not len(at):
            return
        place[_ROW["personal"], at] = 1
        at = at[self.pin_m[at] > 0]
        pins, stay, pin_m = options.points.take(at, 0), options.stay[at], self.pin_m[at]
        spent_s = (distances_m(pins, history.points) <= _AT_OWN_PLACE_M) * history.timing.length_s
        total_s = spent_s.sum(axis=1) + 1
        usual = (spent_s @ history.points + pins) / total_s[:, None]
        off_m = np.minimum(lengths_m(usual - self.stays.points.take(stay, 0)), pin_m + _AT_OWN_PLACE_M)
        off_m = np.where(options.radius_m[at] > 0, pin_m, off_m)
        settled = total_s / (total_s + _SETTLED_S)
        place[_ROW["personal_off"], at] = settled * log_heavy_tail(off_m, np.hypot(40, 2 * blur_m[stay]))

    def _add_labels(self, place: Floats, labels: LabelFeatures, blur_m: Floats, is_timed: bool) -> None:
        """At a labelled place, features with weights of their own replace those of the map."""
        at = labels.known
        pin_m, blur_m = self.pin_m[at], blur_m[self.options.stay[at]]
        # The other distance terms have heavy tails, so without this one, habit could outweigh any distance.
        clearly_off = np.minimum(np.maximum((pin_m - _CLEARLY_OFF_M - 2 * blur_m) / 50, 0), 3)
        by_name = {
            "labelled_off": -clearly_off * (labels.nearest_m() > _CLEARLY_OFF_M),
            "labelled_pin": log_heavy_tail(np.minimum(pin_m, RADIUS_M), 60),
            "labelled_popularity": place[_ROW["popularity"]][at],
            "labelled_size": place[_ROW["size"]][at],
            **labels.of_position(blur_m),
            **(labels.of_time() if is_timed else {}),
        }
        for name, values in by_name.items():
            place[_ROW[name]][at] = values
        place[_ROW["category_liked"]] = labels.category_liked()
        place[_ROWS_UNTIL_LABELLED, at] = 0

    def _of_time(self, length: Floats, personal: Sequence[Place]) -> dict[str, Floats | Flags | float]:
        timing = self.stays.timing
        night_h, angle, long = timing.hours_between(1, 6), timing.hour * (np.pi / 12), np.maximum(length - 1, 0)
        if np.count_nonzero(long):
            long *= could_be_home_or_work(night_h > 0, timing.weekend, self.options, personal)
        return {
            "length": length,
            "length_squared": length**2 / 2,
            "night": np.minimum(night_h, 3) / 1.5,
            "weekend": timing.weekend,
            "hour_sin": np.sin(angle),
            "hour_cos": np.cos(angle),
            "hour_sin2": np.sin(2 * angle),
            "hour_cos2": np.cos(2 * angle),
            "long_without_home_or_work": long,
        }

    def _behind_nearest(self, among: Flags) -> Floats:
        """For each of some options: the log of its distance over that of the nearest of them, negated.

        A ratio holds however large the map's places are, and however good its pins.
        """
        options, padded_m = self.options, self.pin_m + 10
        nearest_m = np.minimum.reduceat(np.where(among, padded_m, RADIUS_M), options.firsts)[options.stay]
        return np.asarray(np.log(nearest_m / padded_m) * among)

    def _spots(self, length: Floats, is_day: bool) -> tuple[Floats, Floats, Floats]:
        """For each stay: how many unlabelled ones were at its spot, today too; their centre; their usual length."""
        stays, history, origin = self.stays, self.history, self.stays.points[0]
        sums = np.zeros((len(stays), 5))
        if is_day:
            is_later = stays.start_s[:, None] >= stays.end_s
            apart = is_later | is_later.T
            share = apart / (~apart).sum(axis=1)  # overlapping candidates share one vote
            own = _tallies(stays.points - origin, length, stays.timing.length_s >= _SHORTEST_REPEAT_S)
            sums += (_at_spot(distances_m(stays.points, stays.points)) * share) @ own
        if history.entries:
            counts = history.unjudged & (history.timing.length_s >= _SHORTEST_REPEAT_S)
            sums += self.at_spot @ _tallies(history.points - origin, log_length(history.timing.length_s), counts)
        offsets, lengths, repeats = sums[:, :3], sums[:, 3], sums[:, 4]
        shift = (offsets - repeats[:, None] * (stays.points - origin)) / (repeats + 1.5)[:, None]
        return repeats, stays.points + shift, lengths / (repeats + 1e-6)


def _at_spot(apart_m: Floats) -> Floats:
    """From 0 to 1: how far two stays this far apart are at one spot."""
    nearness: Floats = np.exp(-0.5 / SAME_SPOT_M**2 * np.minimum(apart_m, _FAR_FROM_THE_SPOT * SAME_SPOT_M) ** 2)
    return nearness


def _tallies(offsets: Floats, length: Floats, counts: Flags) -> Floats:
    """For each stay that counts, a row of what is summed over a spot: its offset, its length, and 1."""
    tallies = np.ones((len(length), 5))
    tallies[:, :3], tallies[:, 3] = offsets, length
    return tallies * counts[:, None]
