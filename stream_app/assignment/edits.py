"""What a user's latest edits overwrote, so that they can be undone. It is all in the row `edits`."""

from dataclasses import dataclass, field

from stream_app.assignment.candidates import Span, overlap_s
from stream_app.assignment.verdicts import Verdict
from stream_app.records.errors import RecordError
from stream_app.records.stored import as_json
from stream_app.storage.user_rows import UserRows

KEPT_EDITS = 20
_MAX_BYTES = 200_000


@dataclass(slots=True)
class Edit:
    """The time that some feedback with one `edit_id` has changed, and the verdicts that were in it before."""

    spans: list[Span] = field(default_factory=list)
    overwritten: list[Verdict] = field(default_factory=list)


def note_edit(rows: UserRows, edit_id: str, removed: list[Verdict], added: list[Verdict]) -> None:
    """Add one piece of feedback's changes to its edit. The oldest edits make room."""
    edits = rows.get("edits", dict[str, Edit]) or {}
    edit = edits[edit_id] = edits.pop(edit_id, Edit())
    # What lies in time that the edit has changed already is its own work.
    edit.overwritten += [it for it in removed if not any(overlap_s(it.span, span) > 0 for span in edit.spans)]
    edit.spans = sorted({*edit.spans, *(it.span for it in (*removed, *added))})
    while len(edits) > KEPT_EDITS or len(as_json(edits)) > _MAX_BYTES:
        del edits[next(iter(edits))]
    rows.put("edits", edits or None)


def take_edit(rows: UserRows, edit_id: str) -> Edit:
    """Remove an edit and return it. Raises RecordError if it is not kept."""
    edits = rows.get("edits", dict[str, Edit]) or {}
    if (edit := edits.pop(edit_id, None)) is None:
        raise RecordError("unknown_edit", f"none of the user's last {KEPT_EDITS} edits has that id, or it is undone")
    rows.put("edits", edits or None)
    return edit


def drop_from_edits(rows: UserRows, place_id: str) -> None:
    """Forget the overwritten verdicts that name a place, so that no undo brings it back once it is removed."""
    if edits := rows.get("edits", dict[str, Edit]):
        for edit in edits.values():
            edit.overwritten = [it for it in edit.overwritten if not (it.place and it.place.id == place_id)]
        rows.put("edits", edits)
