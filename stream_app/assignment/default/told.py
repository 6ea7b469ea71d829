"""What the user's own labels and corrections say about each option."""

import numpy as np

from stream_app.assignment.default.scales import log_length, tail
from stream_app.assignment.history import Past
from stream_app.assignment.options import Options
from stream_app.assignment.stays import StayColumns
from stream_app.places.sphere import Floats, lengths_m
from stream_app.records.places import Place

TOLD_FEATURES = ("told", "told_count", "told_centre", "told_closest", "told_hour", "told_length", "category_liked")
_REMEMBERED_M = 80.0
_RELEVANT_M = 300.0
_CORRECTED_M = 25.0


def remembered_places(past: Past, to_past_m: Floats) -> list[tuple[int, Place]]:
    """For each stay, the places that the user has named at about that spot, wherever their pins are."""
    stays, told = (to_past_m[:, past.told] < _REMEMBERED_M).nonzero()
    once = np.sort(np.unique(past.told_keys[told] + stays, return_index=True)[1])
    pairs = zip(stays[once].tolist(), told[once].tolist(), strict=True)
    return [(stay, place) for stay, at in pairs if (place := past.told_places[at])]


class Told:
    """Pairs each option with the earlier visits to its place that the user vouched for."""

    def __init__(self, stays: StayColumns, past: Past, options: Options, to_past_m: Floats) -> None:
        self._stays, self._past, self._options = stays, past, options
        stay, told = (to_past_m[:, past.told] < _RELEVANT_M).nonzero()
        option = options.find(stay, past.told_keys[told])
        self._stay, self._entry, self._option = stay[option >= 0], past.told[told[option >= 0]], option[option >= 0]
        self._distance_m = to_past_m[self._stay, self._entry]
        self._count = self._total(np.ones(len(self._option)))
        self.known: Floats = (self._count > 0).astype(float)

    def features(self, blur_m: Floats) -> list[Floats]:
        """In the order of TOLD_FEATURES. Where the user stood at a place counts, which is often not its pin."""
        stays, past, stay, entry = self._stays, self._past, self._stay, self._entry
        known, count, divisor = self.known, self._count, np.maximum(self._count, 1)
        offsets = past.points[entry] - stays.points[stay]
        centre_m = lengths_m(np.column_stack([self._total(offsets[:, axis]) for axis in range(3)])) / divisor
        closest = self._total(1 / (1 + (self._distance_m / 15) ** 2) ** 2) / divisor
        hours = np.cos((stays.timing.hour[stay] - past.timing.hour[entry]) * (np.pi / 12))
        lengths = log_length(stays.timing.length_s[stay]) - log_length(past.timing.length_s[entry])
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
            if self._past.entries[self._entry[latest]].kind == "corrected":
                nearness[self._option[latest]] = np.exp(-0.5 * (self._distance_m[latest] / _CORRECTED_M) ** 2)
        return nearness

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._option, values, len(self._options)).astype(float)

    def _same_category(self) -> Floats:
        """How many different places of each option's category the user has vouched for."""
        past = self._past
        categories = np.sort(past.told_categories[np.unique(past.told_keys, return_index=True)[1]])
        offered = self._options.category
        count = categories.searchsorted(offered, "right") - categories.searchsorted(offered, "left")
        return np.where(offered == hash(""), 0.0, count)
