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
        """A venue is any place but the user's `personal` ones. A first visit is to a venue that is not `known`."""
        tally = cls()
        counts = tally.counts

        def count(what: str, place_id: str | None) -> None:
            venue = place_id is not None and place_id not in personal
            counts[f"{what} all"] += place_id is not None
            counts[f"{what} venues"] += venue
            counts[f"{what} first"] += venue and place_id not in known

        found: set[int] = set()
        claimed: set[int] = set()
        for stop in predicted:
            counts["predicted stays"] += 1
            count("predicted", stop.place_id)
            at, right = matching_visit(truth, stop.start_s, stop.end_s), False
            if at is not None:
                true_id = truth[at].place_id
                if at not in found and true_id not in personal:
                    counts["ranked"] += 1
                    counts["in top 3"] += true_id in [stop.place_id, *stop.alternatives[:2]]
                found.add(at)
                counts["agreeing"] += stop.place_id == true_id
                if right := (stop.place_id == true_id and at not in claimed):
                    claimed.add(at)
                    count("right", true_id)
            if stop.place_id is not None and stop.place_id not in personal:
                tally.miscalibration[min(9, int(stop.confidence * 10))] += stop.confidence - right
        for stop in truth:
            count("true", stop.place_id)
        counts["true stays"], counts["right stays"] = len(truth), len(found)
        return tally

    def __add__(self, other: "Tally") -> "Tally":
        errors = [ours + theirs for ours, theirs in zip(self.miscalibration, other.miscalibration, strict=True)]
        return Tally(self.counts + other.counts, errors)

    def as_json(self) -> list[Any]:
        return [dict(self.counts), self.miscalibration]

    @classmethod
    def from_json(cls, parts: list[Any]) -> Self:
        return cls(Counter(parts[0]), parts[1])

    def f1(self, of: str) -> float:
        """The strict F1, in which a true visit can be claimed once, and one given the wrong place is missed."""
        return 2 * self.counts[f"right {of}"] / max(1, self.counts[f"predicted {of}"] + self.counts[f"true {of}"])

    def paper_f1(self) -> float:
        """The paper's section 5.3.3, in which a true visit is missed only if no chosen stay matches it."""
        counts = self.counts
        missed = counts["true stays"] - counts["right stays"]
        return 2 * counts["agreeing"] / max(1, counts["agreeing"] + counts["predicted stays"] + missed)

    def scores(self) -> dict[str, float]:
        return {
            "paper_f1": self.paper_f1(),
            **{f"f1_{of}": self.f1(of) for of in ("all", "venues", "first", "stays")},
            "top3": self.counts["in top 3"] / max(1, self.counts["ranked"]),
            "ece": sum(map(abs, self.miscalibration)) / max(1, self.counts["predicted venues"]),
        }
