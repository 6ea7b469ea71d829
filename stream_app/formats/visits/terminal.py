"""Visits as a table for a terminal. Its columns are fixed, so each row is printed as it comes."""

from collections.abc import Iterable
from datetime import date
from typing import IO

from rich.console import Console
from rich.text import Text

from stream_app.formats.plain_text import printable
from stream_app.records.visits import Visit

_TIMES_WIDTH, _LENGTH_WIDTH, _CONFIDENCE_WIDTH, _STATE_WIDTH, _GAPS_WIDTH = 15, 8, 4, 9, 12
_MAX_WIDTH = 110


class VisitTable:
    """Prints visits one row at a time, to `file` or standard output."""

    def __init__(self, file: IO[str] | None = None) -> None:
        self._console = Console(file=file, highlight=False)
        self._heading: tuple[str, date] | None = None
        fixed = _TIMES_WIDTH + _LENGTH_WIDTH + _CONFIDENCE_WIDTH + _STATE_WIDTH + _GAPS_WIDTH
        room = max(24, min(self._console.width, _MAX_WIDTH) - fixed)
        self._place_width, self._category_width = room - room * 3 // 8, room * 3 // 8

    def add(self, visit: Visit) -> None:
        """Print a visit's row, under a new heading if its user or day differs from the last one's."""
        if self._heading is None:
            self._row("bold", "Time", "Length", "Place", "Category", "Sure", "")
        if self._heading != (visit.user_id, visit.start.date()):
            self._heading = visit.user_id, visit.start.date()
            offset = visit.start.isoformat(timespec="seconds")[19:]
            heading = f"\n{printable(visit.user_id)}, {visit.start:%a %Y-%m-%d} ({offset})"
            self._console.print(Text(heading, "bold cyan"), soft_wrap=True)
        days = (visit.end.date() - visit.start.date()).days
        times = f"{visit.start:%H:%M}-{visit.end:%H:%M}" + (f" {days:+}" if days else "")
        hours, minutes = divmod(round((visit.end - visit.start).total_seconds() / 60), 60)
        length = f"{hours} h {minutes:02}" if hours else f"{minutes} min"
        place = visit.place
        name = (place.name or place.id) if place else f"{visit.lat:.4f}, {visit.lon:.4f}"
        category = (place.category or "").rpartition(" > ")[2] if place else ""
        state = visit.status if visit.status != "final" else "by user" if visit.source == "user" else ""
        style = "dim strike" if visit.status == "retracted" else "" if place else "dim"
        self._row(style, times, length, name, category, f"{int(100 * visit.confidence + 1e-9)}%", state)

    def _row(self, style: str, times: str, length: str, place: str, category: str, confidence: str, state: str) -> None:
        cells = [
            _pad_or_cut(times, _TIMES_WIDTH),
            length.rjust(_LENGTH_WIDTH),
            _pad_or_cut(place, self._place_width),
            _pad_or_cut(category, self._category_width),
            confidence.rjust(_CONFIDENCE_WIDTH),
            state,
        ]
        encoding = self._console.encoding
        line = "  ".join(["", *cells]).rstrip().encode(encoding, "replace").decode(encoding)
        self._console.print(Text(line, style), soft_wrap=True)


def print_visits(visits: Iterable[Visit], file: IO[str] | None = None) -> None:
    """Print visits as a table, to `file` or standard output."""
    table = VisitTable(file)
    for visit in visits:
        table.add(visit)


def _pad_or_cut(cell: str, width: int) -> str:
    text = Text(printable(cell))
    text.truncate(width, overflow="ellipsis", pad=True)
    return text.plain
