"""From one user's stored state to the contents of their export. Nothing stored is changed."""

from collections.abc import Iterator
from functools import cache

from stream_app.assignment.assigner import Assigner
from stream_app.formats.exports import UserExport
from stream_app.places.index import PlaceIndex
from stream_app.records.day_set import date_of
from stream_app.records.exported import DayRecord
from stream_app.records.fixes import Fix
from stream_app.runtimes.stored_user import StoredUser
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.fix_arrays import FixArray
from stream_app.tracking.tracker import Tracker


@cache
def _bare_assigner() -> Assigner:
    return Assigner(PlaceIndex(), {})


def export_of(user_id: str, stored: StoredUser) -> UserExport:
    """Return a user's export. It reads from `stored` as it is written, one day of fixes at a time."""
    tracking = Tracker().open(user_id, stored.state, UserRows(stored.tracker_rows))
    solving = _bare_assigner().open(user_id, stored.model(), UserRows(stored.solver_rows), stored.last_records)
    record, log = solving.record, tracking.log
    log.append(FixArray.of(tracking.state.unwritten), lambda _: 0.0)

    def fixes() -> Iterator[tuple[str, str, list[Fix]]]:
        for day in log.days.between():
            yield from ((run.device_id, run.zone, run.fixes) for run in log.read(day).runs())
            tracking.rows.drop_unchanged()

    def days() -> Iterator[DayRecord]:
        for day in record.user.days.between():
            if (row := record.days.get(day)) and (row.kept or log.lost.has_any(day - 1, day + 1)):
                yield row.as_record(day, record.paths.get(day))

    visits = [it.visit for it in record.publisher.all() if it.visit.status != "retracted"]
    return UserExport(
        user_id,
        fixes(),
        sorted(visits, key=lambda visit: visit.start),
        solving.trips.current(),
        (verdict.as_record() for verdict in record.verdicts),
        record.own_places.values(),
        days(),
        [(date_of(first), date_of(last)) for first, last in log.lost.runs()],
    )
