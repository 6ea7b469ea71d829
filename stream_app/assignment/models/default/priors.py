"""What is usual for a kind of place, whoever visits it: the hour, the length of stay, and how often people return."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stream_app.assignment.models.default.place_features import HOUR_SLOTS, PlaceFeatures
from stream_app.places.groups import GROUPS
from stream_app.places.sphere import Floats, Ints

PRIOR_FEATURES = ("usual_hour", "habit", "usual_length", "spot_length")
ANY_VENUE = "any"
HABIT_COLUMN, FIRST_HOUR_COLUMN = 0, 1  # of a row of habits
_TAIL = 5  # degrees of freedom
_WORST_ODDS = -1.5  # people do sit in a café all afternoon, so length alone must not rule a place out


@dataclass(frozen=True)
class Priors:
    """The usual lengths, hours and return rates of visits, by category group and by category."""

    lengths: dict[str, list[float]] = field(default_factory=dict)
    """By group, and for ANY_VENUE: the mean and deviation of `log_length`."""
    group_habits: dict[str, list[float]] = field(default_factory=dict)
    """Log-ratios against all venues: of visits per visitor, and then of the share of visits in each hour slot."""
    category_habits: dict[str, list[float]] = field(default_factory=dict)
    """The same for categories known by name. Any other takes its group's."""

    def features(self, place_features: PlaceFeatures) -> Floats:
        """Return an array of option x PRIOR_FEATURES, in log-odds. They are 0 for whatever has no priors."""
        stay, group = place_features.stay, place_features.usual_group
        cell = self._habit_rows(place_features) * self._habits.shape[1]
        hour = self._habits.take(cell + (FIRST_HOUR_COLUMN + place_features.hour_slot)[stay])
        odds = self._length_odds(np.array([place_features.length, place_features.spot_length]))
        odds[1] *= place_features.spot_trust[:, None]
        length, spot_length = odds.reshape(2, -1).take(stay * len(GROUPS) + group, 1)
        columns = np.array([hour, self._habits.take(cell + HABIT_COLUMN), length, spot_length])
        return np.asarray((columns * place_features.usual_trust).T)

    def _length_odds(self, lengths: Floats) -> Floats:
        mean, deviation = self._lengths
        deviations = (lengths[..., None] - mean) / deviation
        density = -np.log(deviation) - (_TAIL + 1) / 2 * np.log1p(deviations**2 / _TAIL)
        by_group, any_venue = density[..., : len(GROUPS)], density[..., len(GROUPS) :]
        odds: Floats = np.maximum(by_group - any_venue, _WORST_ODDS)
        return odds

    def _habit_rows(self, place_features: PlaceFeatures) -> Ints:
        keys, rows = self._categories
        at = np.minimum(keys.searchsorted(place_features.category), len(keys) - 1)
        is_named = (keys[at] == place_features.category) & place_features.is_venue
        return np.where(is_named, rows[at], place_features.usual_group)

    @cached_property
    def _lengths(self) -> Floats:
        pooled = self.lengths.get(ANY_VENUE, [0.0, 1.0])
        return np.array([*(self.lengths.get(group, pooled) for group in GROUPS), pooled], float).T

    @cached_property
    def _habits(self) -> Floats:
        by_group = (self.group_habits.get(group, [0.0] * (1 + HOUR_SLOTS)) for group in GROUPS)
        return np.array([*by_group, *self.category_habits.values()], float)

    @cached_property
    def _categories(self) -> tuple[Ints, Ints]:
        keys = np.array([hash(category) for category in self.category_habits] or [-1], np.int64)  # no hash is -1
        order = np.argsort(keys)
        return keys[order], order + len(GROUPS)
