"""The features of a place that come from the user's labelled visits, and the scales that all features share."""

from collections import Counter

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History
from stream_app.assignment.place_options import PlaceOptions, positions_in
from stream_app.places.sphere import Floats, Ints
from stream_app.records.places import Place

SAME_SPOT_M = 25.0  # the scale of distance at which two stays count as being at one spot
_REMEMBERED_M = 80.0
_RELEVANT_M = 300.0
LABEL_FEATURES = (
    "labelled",
    "labelled_count",
    "labelled_centre",
    "labelled_closest",
    "labelled_hour",
    "labelled_length",
    "labelled_alike",
    "category_liked",
)


def log_length(length_s: Floats) -> Floats:
    """Put lengths in seconds on a log scale that is 0 at half an hour, and flat below a minute and beyond 12 hours."""
    scaled: Floats = np.log(np.minimum(np.maximum(length_s, 60), 43_200) / 1800) / 1.5
    return scaled


def log_heavy_tail(distance_m: Floats, scale_m: Floats | float) -> Floats:
    """Return a heavy-tailed log-density of distance, 0 at 0 m: most stays are near their pin, and some are far."""
    log_density: Floats = -np.log1p((distance_m / scale_m) ** 2)
    return log_density


class NearbyLabels:
    """Each pair of a stay and a labelled visit near it, by stay and then by time."""

    def __init__(self, history: History, to_history_m: Floats) -> None:
        self.history, to_labels_m = history, to_history_m.take(history.labelled, 1)
        near = (to_labels_m.ravel() < _RELEVANT_M).nonzero()[0]
        self.stay, self.labelled = np.divmod(near, len(history.labelled))
        self.distance_m: Floats = to_labels_m.take(near)
        _, _, place_of = history.distinct_places
        self.place: Ints = place_of[self.labelled]
        """The number among the history's `distinct_places`."""

    def remembered_places(self) -> list[tuple[int, Place]]:
        """Return (stay, place) for each place that the user has labelled close to a stay, wherever its pin is."""
        close, places = (self.distance_m < _REMEMBERED_M).nonzero()[0], self.history.labelled_places
        _, firsts = np.unique((self.stay * len(places) + self.place)[close], return_index=True)
        once = np.sort(close[firsts])
        pairs = zip(self.stay[once].tolist(), self.labelled[once].tolist(), strict=True)
        return [(stay, place) for stay, at in pairs if (place := places[at])]


class LabelFeatures:
    """What the user's labelled visits say of the options. Arrays are over `known`, unless they say otherwise."""

    def __init__(self, stays: StayColumns, options: PlaceOptions, labels: NearbyLabels) -> None:
        self._stays, self._history, self._options = stays, labels.history, options
        keys, _, _ = labels.history.distinct_places
        place = positions_in(keys, options.key)
        labelled = (place >= 0).nonzero()[0]
        option_of = np.full((len(stays), len(keys)), -1)
        option_of[options.stay[labelled], place[labelled]] = labelled
        option = option_of[labels.stay, labels.place]
        offered = (option >= 0).nonzero()[0]
        self._stay, self._distance_m = labels.stay[offered], labels.distance_m[offered]
        self._entry, option = labels.history.labelled[labels.labelled[offered]], option[offered]
        count = np.bincount(option)
        self.known: Ints = count.nonzero()[0]
        """The options whose place the user has labelled near their stay."""
        self.count = count[self.known]
        """Of those labelled visits."""
        self._owner = self.known.searchsorted(option)

    def nearest_m(self) -> Floats:
        """Return the distance to where the user has stood at each place."""
        nearest_m = np.full(len(self.known), np.inf)
        np.minimum.at(nearest_m, self._owner, self._distance_m)
        return nearest_m

    def of_position(self, blur_m: Floats) -> dict[str, Floats | float]:
        """Return the features that need only where a stay is. `blur_m` is the error of each one's stay.

        Distances are to where the user stood at a place, which is often not its pin.
        """
        offsets, count = self._history.points.take(self._entry, 0) - self._stays.points.take(self._stay, 0), self.count
        x, y, z = map(self._total, offsets.T)
        centre_m = np.sqrt(x * x + y * y + z * z) / count
        closest = self._total(1 / (1 + (self._distance_m / 15) ** 2) ** 2) / count
        return {
            "labelled": 1.0,
            "labelled_count": np.log(np.minimum(count, 30)),
            "labelled_centre": log_heavy_tail(centre_m, 3 * np.hypot(blur_m, 10 * np.sqrt(1 + 1 / count))),
            "labelled_closest": np.log(closest + 0.02),
        }

    def of_time(self) -> dict[str, Floats]:
        """Return the features that need a stay's hour and length."""
        own, earlier, stay, entry, count = self._stays.timing, self._history.timing, self._stay, self._entry, self.count
        hours = np.cos((own.hour[stay] - earlier.hour[entry]) * (np.pi / 12)) - 1
        lengths = -2 * (log_length(own.length_s)[stay] - log_length(earlier.length_s[entry])) ** 2
        # Hour, length and spot that all match in one earlier visit say more than each matching in another.
        alike = self._total(np.exp(4 * hours + lengths) / (1 + (self._distance_m / SAME_SPOT_M) ** 2))
        return {
            "labelled_hour": np.log((self._total(np.exp(6 * hours)) + 0.2) / (0.2 * count + 0.2)),
            "labelled_length": np.log((self._total(np.exp(lengths)) + 0.4) / (0.4 * count + 0.4)),
            "labelled_alike": np.log((alike + 0.05) / (0.1 * count + 0.05)),
        }

    def category_liked(self) -> Floats:
        """Return, for every option, the log of how many places of its category the user has labelled."""
        _, one_of_each_place, _ = self._history.distinct_places
        counts = Counter(self._history.labelled_categories[one_of_each_place].tolist())
        counts[hash("")] = 0
        liked: Floats = np.log1p(np.minimum([*counts.values(), 0], 8))
        return liked[positions_in(np.array(list(counts)), self._options.category)]

    def corrections(self) -> Floats:
        """Return, for every option, up to 1 if the latest label at this spot was a correction to its place."""
        nearness = np.zeros(len(self._options))
        if self._history.has_corrections:
            near = np.flatnonzero(self._distance_m < 2 * SAME_SPOT_M)
            for latest in dict(zip(self._stay[near].tolist(), near.tolist(), strict=True)).values():
                if self._history.entries[self._entry[latest]].kind == "corrected":
                    option = self.known[self._owner[latest]]
                    nearness[option] = np.exp(-0.5 * (self._distance_m[latest] / SAME_SPOT_M) ** 2)
        return nearness

    def _total(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._owner, values), float)
