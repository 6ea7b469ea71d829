"""The features of a place that come from the user's labelled visits, and the scales that all features share."""

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.sphere import Floats, lengths_m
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
        self.count = self._total(np.ones(len(self._option)))
        """Of the labelled visits to each option's place."""
        self.nearest_m = np.full(len(options), np.inf)
        """To where the user has stood at each option's place."""
        np.minimum.at(self.nearest_m, self._option, self._distance_m)
        self.known: Floats = (self.count > 0).astype(float)

    def features(self, blur_m: Floats) -> list[Floats]:
        """Return an array over the options for each of LABEL_FEATURES. `blur_m` is the error of each one's stay.

        Distances are to where the user stood at a place, which is often not its pin.
        """
        stays, history, stay, entry = self._stays, self._history, self._stay, self._entry
        known, count, divisor = self.known, self.count, np.maximum(self.count, 1)
        offsets = history.points[entry] - stays.points[stay]
        centre_m = lengths_m(np.column_stack([self._total(offsets[:, axis]) for axis in range(3)])) / divisor
        closest = self._total(1 / (1 + (self._distance_m / 15) ** 2) ** 2) / divisor
        hours = np.cos((stays.timing.hour[stay] - history.timing.hour[entry]) * (np.pi / 12))
        lengths = log_length(stays.timing.length_s[stay]) - log_length(history.timing.length_s[entry])
        # Hour, length and spot that all match in one earlier visit say more than each matching in another.
        alike = self._total(np.exp(4 * (hours - 1) - 2 * lengths**2) / (1 + (self._distance_m / SAME_SPOT_M) ** 2))
        return [
            known,
            np.log(np.minimum(divisor, 30)),
            known * log_heavy_tail(centre_m, 3 * np.hypot(blur_m, 10 * np.sqrt(1 + 1 / divisor))),
            known * np.log(closest + 0.02),
            np.log((self._total(np.exp(6 * (hours - 1))) + 0.2) / (0.2 * count + 0.2)),
            np.log((self._total(np.exp(-2 * lengths**2)) + 0.4) / (0.4 * count + 0.4)),
            np.log((alike + 0.05) / (0.1 * count + 0.05)),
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
