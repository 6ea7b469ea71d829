"""Real phones whose truth is the building, in a benchmark whose labels and truth leave some visits out.

A predicted visit whose middle lies in no true one is not scored. *Away* leaves out each person's two anchors, the
buildings where they spend most time, which would swamp the rest.
"""

import csv
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import Model
from stream_app.evaluation.held_out import JOINT_SOLVE_PARTS
from stream_app.evaluation.metrics import Tally
from stream_app.evaluation.study import ResultTable, Study
from stream_app.places.index import PlaceIndex
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import assign_days, current_visits
from stream_app.tracking.tracker import Tracker
from stream_app.training.augmentation import without_outlines
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import Person, VisitSpan, matching_visit

Anchors = Mapping[str, Collection[str]]


def read_anchors(folder: Path, dataset: Dataset) -> Anchors:
    """Return each user's anchors: from anchors.csv, or else their two places with the most true time."""
    anchors: defaultdict[str, set[str]] = defaultdict(set)
    if (folder / "anchors.csv").exists():
        with (folder / "anchors.csv").open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                anchors[row["user_id"]].add(row["place_id"])
        return anchors
    for person in dataset.people:
        seconds: Counter[str] = Counter()
        for label in (*person.labels, *person.truth):
            seconds[label.place_id or ""] += round((label.end - label.start).total_seconds())
        anchors[person.user_id] = {place_id for place_id, _ in seconds.most_common(2)}
    return anchors


def tally_away(predicted: Sequence[VisitSpan], person: Person, anchors: Anchors) -> Tally:
    """Count one person's visits. The venues of the tally are their buildings away from the anchors."""
    truth = [VisitSpan.of_label(label) for label in person.truth]
    scored = [visit for visit in predicted if matching_visit(truth, visit.start_s, visit.end_s) is not None]
    return Tally.of(scored, truth, anchors.get(person.user_id, ()))


def as_buildings(visits: Sequence[Visit], person: Person, index: PlaceIndex) -> list[VisitSpan]:
    """Name each visit by its building. A discovered place that is in none stands for where its time was truly spent."""
    true = [VisitSpan.of_label(label) for label in (*person.labels, *person.truth)]
    spans, spent = [], defaultdict[str, Counter[str | None]](Counter)
    for visit in visits:
        span, place = VisitSpan.of_visit(visit), visit.place
        if place and index.get(place.id) is None:
            span = span._replace(place_id=place.within.id if place.within else None)
            if not place.within and place.category in ("home", "work"):
                span = span._replace(place_id=place.id)
                for it in true:
                    spent[place.id][it.place_id] += max(
                        0, round(min(it.end_s, span.end_s) - max(it.start_s, span.start_s))
                    )
        spans.append(span)
    stands_for = {place_id: seconds.most_common(1)[0][0] for place_id, seconds in spent.items() if seconds.total()}
    return [span._replace(place_id=stands_for.get(span.place_id or "", span.place_id)) for span in spans]


def building_scores(study: Study, dataset: Dataset, anchors: Anchors) -> Iterator[ResultTable]:
    """Yield the scores with and without labels and outlines, and with each part of the joint solve taken away."""
    people = [(person, study.weights_for(at)) for at, person in enumerate(dataset.people) if person.truth]
    sessions = {person.user_id: person.sessions(Tracker(timezone=dataset.timezone)) for person, _ in people}
    outlines, pins = PlaceIndex(dataset.places), PlaceIndex(without_outlines(dataset.places))

    def row(
        name: str, index: PlaceIndex, labelled: bool, model: Callable[[Weights], Model] = DefaultModel
    ) -> list[object]:
        def tally(scored: tuple[Person, Weights]) -> object:
            person, weights = scored
            solver = Assigner(index, {person.user_id: person.personal}, model(weights)).open(person.user_id)
            outputs = assign_days(solver, sessions[person.user_id], person.labels if labelled else (), complete=False)
            visits = current_visits(visit for output in outputs for visit in output.visits)
            return tally_away(as_buildings(visits, person, index), person, anchors).as_json()

        scores = sum(map(Tally.from_json, study.each("Assigning", tally, people)), Tally()).scores()
        return [name, scores["f1_venues"], scores["ece"]]

    rows = [
        row("Outlines, no labels", outlines, False),
        row("Outlines, labels", outlines, True),
        row("Pins only, no labels", pins, False),
        row("Pins only, labels", pins, True),
        *(row(f"Outlines, no labels, {name}", outlines, False, model) for name, model in JOINT_SOLVE_PARTS.items()),
    ]
    note = "Each person is scored with weights fitted on other people."
    yield ResultTable("buildings", "Buildings", note, ["Input", "f1_away", "ece"], rows, "bars", ["f1_away"])
