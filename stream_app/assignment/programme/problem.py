"""The objective of the paper's section 4.3, with every feature already weighted and summed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_app.places.sphere import Flags, Floats, Ints

NO_VISIT = -1


@dataclass(frozen=True)
class Programme:
    """Choose for each stay one of its options, or NO_VISIT, so that the score is highest and no two visits overlap.

    Stays are in order of their start. Options are listed stay by stay, and a choice is a position in that list.
    """

    start_s: Floats
    end_s: Floats
    keep: Floats
    """For each stay: the score of keeping it, less that of dropping it."""
    stay: Ints
    """For each option: whose it is."""
    place: Floats
    """For each option: its score."""
    category: Ints
    """For each option: its row and column in `pair`."""
    pair: Floats | None = None
    """The score of an earlier visit's category (row) with a later one's (column). It may be negative."""
    length: Floats | None = None
    """The score of having 0, 1, 2... visits."""
    chain: bool = False
    """Only neighbouring stays are paired, as in the paper's first-order CRF."""

    @cached_property
    def overlaps(self) -> Flags:
        """Stay x stay: whether two different stays overlap in time."""
        overlaps: Flags = (self.start_s[:, None] < self.end_s) & (self.start_s < self.end_s[:, None])
        np.fill_diagonal(overlaps, False)
        return overlaps

    def gains(self, options: Ints) -> Floats:
        """Return what each of these options scores by itself, against NO_VISIT."""
        return self.keep[self.stay[options]] + self.place[options]

    def pair_scores(self, options: Ints, others: Ints) -> Floats:
        """Return what each of `options` (rows) scores together with each of `others` (columns), in their time order."""
        if self.pair is None:
            return np.zeros((len(options), len(others)))
        ahead = self.stay[others] - self.stay[options][:, None]
        rows, columns = self.category[options][:, None], self.category[others]
        scores = np.where(ahead > 0, self.pair[rows, columns], self.pair[columns, rows])
        scores *= np.abs(ahead) == 1 if self.chain else ahead != 0
        return scores

    def value(self, choice: Ints) -> float:
        """Return the total score of a choice, which holds an option or NO_VISIT for each stay."""
        chosen = choice[choice != NO_VISIT]
        total = self.keep[self.stay[chosen]].sum() + self.place[chosen].sum()
        total += self.pair_scores(chosen, chosen).sum() / 2
        return float(total + (0.0 if self.length is None else self.length[len(chosen)]))


@dataclass(frozen=True)
class Solution:
    """An option or NO_VISIT for each stay, and whether that choice is proven optimal."""

    choice: Ints
    optimal: bool
