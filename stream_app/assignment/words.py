"""What a later solve may do to the user's word: fill in what the user did not say, and nothing else."""

from stream_app.assignment.history import Entry
from stream_app.assignment.ledger import Ledger
from stream_app.assignment.model import Model
from stream_app.assignment.stays import joined, overlap_s
from stream_app.records.summary import Summary
from stream_app.records.times import utc_offset_s


def apply_word(
    ledger: Ledger, entry: Entry, stays: list[Summary], model: Model, next_start_s: int, open_end_s: int | None
) -> Entry:
    """A label keeps its times and learns where the user stood. A word on a visit follows that visit as it grows."""
    touching = [at for at, stay in enumerate(stays) if overlap_s(stay.span, entry.span) > 0]
    if not touching:
        return entry
    if entry.kind == "labelled":
        entry = located(entry, [stays[at] for at in touching])
    else:
        last = touching[-1]
        while last + 1 < len(stays) and model.continues(stays[last], stays[last + 1]):
            last += 1
        end_s = max(entry.end_s, min(stays[last].end_s, next_start_s))
        entry = entry._replace(end_s=end_s, ongoing=end_s == open_end_s)
    if entry.kind == "denied":
        ledger.set_aside(entry)
    else:
        ledger.tell(entry, ledger.place_of(entry))
    return entry


def located(entry: Entry, stays: list[Summary]) -> Entry:
    """The entry, centred on the stays that lie mostly within it, or else on one that covers most of it."""
    shared = {stay: overlap_s(stay.span, entry.span) for stay in stays}
    parts = [stay for stay in stays if 2 * shared[stay] >= min(stay.length_s, entry.end_s - entry.start_s)]
    if not parts:
        return entry
    centre = joined(parts)
    offset_s = utc_offset_s(entry.start_s, centre.timezone)
    return entry._replace(lat=centre.lat, lon=centre.lon, timezone=centre.timezone, offset_s=offset_s)
