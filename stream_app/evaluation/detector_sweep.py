"""The paper's sweep of stay-point thresholds, with our detector beside it."""

from collections.abc import Iterator

from stream_app.evaluation.metrics import Tally
from stream_app.evaluation.study import ResultTable, Study
from stream_app.tracking.stay_rules import DETECTORS, StayRules
from stream_app.tracking.tracker import Tracker
from stream_app.training.labelled_days import VisitSpan, labelled_days


def threshold_sweep(study: Study) -> Iterator[ResultTable]:
    """Yield the table of the stays' precision and recall, for each of Kang's thresholds and for our detector."""
    rules = {
        f"Kang {radius_m} m, {shortest_s} s": StayRules(radius_m, shortest_s, tolerant=False)
        for radius_m in (100, 200, 500)
        for shortest_s in (1800, 900, 180)
    }
    rules["Sojourn, before the solver"] = DETECTORS["default"]
    people = study.people

    def row(name: str) -> list[str | float]:
        tally, tracker = Tally(), Tracker(rules[name], study.dataset.timezone)
        for person in people:
            for day in labelled_days(person.sessions(tracker), [*person.labels, *person.truth]):
                tally += Tally.of([VisitSpan(*stay.span, None) for stay in day.stays], day.truth, ())
        found, offered, true = (tally.counts[f"{what} stays"] for what in ("right", "predicted", "true"))
        return [name, found / max(1, offered), found / max(1, true), found, offered - found, true - found]

    note = "A stay is right if its middle lies in a true visit that no other stay has claimed."
    columns = ["Detector", "Precision", "Recall", "Right", "False", "Missed"]
    yield ResultTable(
        "thresholds",
        "Stay-point thresholds",
        note,
        columns,
        study.each("Thresholds", row, list(rules)),
        "bars",
        ["Precision", "Recall"],
    )
