"""What a runtime has stored of one user, whichever database holds it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from stream_app.records.visits import Visit
from stream_app.storage.user_rows import MemoryRows, RowSource


def _nothing() -> None:
    return None


@dataclass
class StoredUser:
    """Both steps' states and rows. The solver's parts are read only if they are needed. By default, a new user."""

    state: bytes | None = None
    tracker_rows: RowSource = field(default_factory=MemoryRows)
    model: Callable[[], bytes | None] = _nothing
    solver_rows: RowSource = field(default_factory=MemoryRows)
    last_records: Callable[[], Iterable[Visit]] = tuple
    """The newest revision of each visit, for a migration, if the runtime keeps those."""
    busy: bool = False
    """One of the steps has work left over."""
