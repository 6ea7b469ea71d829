"""The stored forms. `fixtures/` holds what version 1 wrote, which every later release must open."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.records.errors import StateVersionError
from stream_app.runtimes.kafka.tables.rows import (
    PROGRESS_KEY,
    PartitionProgress,
    UserRow,
    check_version,
    compress,
    decompress,
)
from stream_app.runtimes.kafka.tables.state_table import ChangelogMark, Replica
from stream_app.storage.key_value import MemoryStore

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_table_of_version_1_opens():
    store = MemoryStore()
    names = {b"ana": "row", b"ben": "compressed-row", PROGRESS_KEY: "progress", b"\xff": "mark"}
    store.write({key: (FIXTURES / f"{name}-v1.bin").read_bytes() for key, name in names.items()})

    replica = Replica(store)

    rows = {key: row._replace(payload=decompress(row.payload)) for key, row in replica.rows()}
    assert rows == {b"ana": UserRow(41, b"a state", 1773480780.5), b"ben": UserRow(40, b"a model " * 2000, floor=17)}
    assert replica.progress() == PartitionProgress(42, {"sojourn.feedback/3": [5, 1773480660000]}, 9)
    assert replica.mark == ChangelogMark(end=12, time_ms=1773480661000, frontier=42)


@pytest.mark.parametrize("value", [b'{"format":2,"state":{}}\n', b'{"format":10,"state":{}}', b"\x00", b"[]"])
def test_a_newer_or_foreign_value_is_refused(value):
    for read in (check_version, UserRow.decode, PartitionProgress.decode):
        with pytest.raises(StateVersionError):
            read(value)


@given(st.text(), st.sampled_from([1, 5000]), st.integers(0, 2**62), st.none() | st.floats(0, 4e9))
def test_a_row_comes_back_as_it_was(text, copies, offset, due_s):
    state = text.encode() * copies

    row = UserRow.decode(UserRow(offset, compress(state), due_s).encode())

    assert (row.offset, decompress(row.payload), row.due_s) == (offset, state, due_s)
