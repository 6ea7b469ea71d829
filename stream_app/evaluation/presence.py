"""Presence against the final visits: how late it comes, and how often midnight agrees."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.evaluation.study import ResultTable, Study
from stream_app.records.day_sessions import TrackerMessage
from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.in_memory import current_visits, solve_all
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker
from stream_app.training.labelled_days import Person, VisitSpan, matching_visit


def _as_live(person: Person, tracker: Tracker) -> Iterator[tuple[float, TrackerMessage]]:
    """Each fix arrives alone and on time, and ticks come when due. Yields each message with when it was made."""
    user, now_s = tracker.open(person.user_id), 0.0
    for upload in person.uploads:
        for fix in upload.fixes:
            time_s, *_ = fix
            while (due_s := user.due_s()) is not None and due_s < time_s:
                user.tick(due_s, out := TrackerOutput())
                yield from ((due_s, message) for message in out.messages)
            now_s = time_s
            yield from ((now_s, message) for message in user.step(replace(upload, fixes=[fix]), now_s).messages)
    user.flush("", out := TrackerOutput())
    yield from ((now_s, message) for message in out.messages)


def _measures(study: Study, person: Person) -> dict[str, list[float]]:
    assigner = Assigner(study.index, {person.user_id: person.personal}, DefaultModel(study.weights[person.user_id]))
    solver, events = assigner.open(person.user_id), list[tuple[float, Presence]]()
    records: list[Visit] = solver.add_labels(person.labels, complete=True).visits
    for now_s, message in _as_live(person, Tracker(timezone=study.dataset.timezone)):
        for output in (solver.step(message), *solve_all(solver)):
            events += [(now_s, event) for event in output.presence if event.start >= person.truth[0].start]
            records += output.visits
    final = {visit.visit_id: visit for visit in current_visits(records) if visit.start >= person.truth[0].start}
    truth, personal = [VisitSpan.of_label(label) for label in person.truth], {place.id for place in person.personal}
    arrivals = {event.visit_id: event for _, event in events if event.event == "arrived"}
    kept = [(event, final[visit_id]) for visit_id, event in arrivals.items() if visit_id in final]
    delays: dict[str, list[float]] = {"arrived": [], "departed": []}
    for sent_s, event in events:
        visit = final.get(event.visit_id)
        if visit and (at := matching_visit(truth, visit.start.timestamp(), visit.end.timestamp())) is not None:
            delays[event.event].append((sent_s - (truth[at].end_s if event.end else truth[at].start_s)) / 60)
    return {
        "Minutes from a true arrival to `arrived`": delays["arrived"],
        "Minutes from a true departure to `departed`": delays["departed"],
        "Visits that were announced under their id": [visit_id in arrivals for visit_id in final],
        "Arrivals that midnight keeps": [visit_id in final for visit_id in arrivals],
        "Of those, the place agrees": [event.place == visit.place for event, visit in kept],
        "The same, for venues alone": [
            event.place == visit.place for event, visit in kept if visit.place and visit.place.id not in personal
        ],
    }


def live_presence(study: Study) -> Iterator[ResultTable]:
    """Replay each person's fixes live, and yield a table of how late presence comes and how often it holds."""
    _ = study.index, study.weights  # made once, before the work forks
    people = study.each("Live", lambda person: _measures(study, person), study.people)
    rows: list[list[str | float | None]] = []
    for name in people[0]:
        if values := [value for person in people for value in person[name]]:
            spread = np.percentile(values, (50, 90)).tolist() if name.startswith("Minutes") else [None, None]
            rows.append([name, len(values), float(np.mean(values)), *spread])
    note = "With labels, each fix arriving on time. Delays are the method's own, and leave out transport."
    yield ResultTable(
        "presence", "Live presence", note, ["Measure", "Count", "Mean", "Median", "90th percentile"], rows
    )
