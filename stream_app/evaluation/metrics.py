"""Scores of predicted visits against true ones. A prediction matches the true visit that holds its middle."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from stream_app.training.labelled_days import VisitSpan, matching_visit


@dataclass
class Tally:
    """Counts that add up over days and people."""

    counts: Counter[str] = field(default_factory=Counter)
    miscalibration: list[float] = field(default_factory=lambda: [0.0] * 10)
    """For each tenth of confidence: the sum of confidence less rightness."""

    @classmethod
    def of(
        cls,
        predicted: Iterable[VisitSpan],
        truth: Sequence[VisitSpan],
        personal: Collection[str],
        known: Collection[str] = (),
    ) -> Self:
        """Count the predicted, true and right visits. `truth` is in time order.

        A venue is any place but the user's `personal` ones. A first visit is to a venue that is not `known`.
        """
        tally = cls()
        counts = tally.counts

        def count(what: str, place_id: str | None) -> None:
            venue = place_id is not None and place_id not in personal
            counts[f"{what} all"] += place_id is not None
            counts[f"{what} venues"] += venue
            counts[f"{what} first"] += venue and place_id not in known

        found: set[int] = set()
        claimed: set[int] = set()
        for visit in predicted:
            counts["predicted stays"] += 1
            count("predicted", visit.place_id)
            at, right = matching_visit(truth, visit.start_s, visit.end_s), False
            if at is not None:
                true_id = truth[at].place_id
                if at not in found and true_id not in personal:
                    counts["ranked"] += 1
                    counts["in top 3"] += true_id in [visit.place_id, *visit.alternatives[:2]]
                found.add(at)
                counts["agreeing"] += visit.place_id == true_id
                if right := (visit.place_id == true_id and at not in claimed):
                    claimed.add(at)
                    count("right", true_id)
            if visit.place_id is not None and visit.place_id not in personal:
                tally.miscalibration[min(9, int(visit.confidence * 10))] += visit.confidence - right
        for visit in truth:
            count("true", visit.place_id)
        counts["true stays"], counts["right stays"] = len(truth), len(found)
        return tally

    def __add__(self, other: "Tally") -> "Tally":
        errors = [ours + theirs for ours, theirs in zip(self.miscalibration, other.miscalibration, strict=True)]
        return Tally(self.counts + other.counts, errors)

    def as_json(self) -> list[Any]:
        """Return the tally as plain lists and dicts, to send between processes."""
        return [dict(self.counts), self.miscalibration]

    @classmethod
    def from_json(cls, parts: list[Any]) -> Self:
        """Make a tally from what `as_json` gave."""
        counts, miscalibration = parts
        return cls(Counter(counts), miscalibration)

    def f1(self, of: str) -> float:
        """Return the strict F1 of "all", "venues", "first" or "stays".

        A true visit can be claimed once, and one given the wrong place is missed.
        """
        return 2 * self.counts[f"right {of}"] / max(1, self.counts[f"predicted {of}"] + self.counts[f"true {of}"])

    def paper_f1(self) -> float:
        """Return the F1 of the paper's section 5.3.3, in which a true visit is missed only if no stay matches it."""
        counts = self.counts
        missed = counts["true stays"] - counts["right stays"]
        return 2 * counts["agreeing"] / max(1, counts["agreeing"] + counts["predicted stays"] + missed)

    def scores(self) -> dict[str, float]:
        """Return every score by name: the F1s, top-3 accuracy at venues, and the expected calibration error."""
        return {
            "paper_f1": self.paper_f1(),
            **{f"f1_{of}": self.f1(of) for of in ("all", "venues", "first", "stays")},
            "top3": self.counts["in top 3"] / max(1, self.counts["ranked"]),
            "ece": sum(map(abs, self.miscalibration)) / max(1, self.counts["predicted venues"]),
        }
