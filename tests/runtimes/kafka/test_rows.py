"""The stored forms. `fixtures/` holds what version 1 wrote, which every later release must open."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.records.errors import InputError, StateVersionError
from stream_app.runtimes.kafka.tables.replica import ChangelogMark, Replica
from stream_app.runtimes.kafka.tables.rows import PROGRESS_KEY, PartitionProgress, StoreRows, UserRow, owner_of
from stream_app.storage.key_value import MemoryStore

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_table_of_version_1_opens():
    store = MemoryStore()
    names = {b"ana": "row", b"ben": "compressed-row", PROGRESS_KEY: "progress", b"\xff": "mark"}
    store.write({key: (FIXTURES / f"{name}-v1.bin").read_bytes() for key, name in names.items()})

    replica = Replica(store)

    rows = dict(replica.rows())
    assert rows == {b"ana": UserRow(41, b"a state", 1773480780.5), b"ben": UserRow(40, b"a model " * 2000)}
    assert replica.progress() == PartitionProgress(42, {"sojourn.feedback/3": [5, 1773480660000]}, 9)
    assert replica.mark == ChangelogMark(end=12, time_ms=1773480661000, frontier=42)


@pytest.mark.parametrize("value", [b'{"format":3,"crc":0}\n{}\n', b'{"format":10,"state":{}}'])
def test_a_newer_value_is_refused(value):
    for read in (UserRow.decode, PartitionProgress.decode):
        with pytest.raises(StateVersionError):
            read(value)


@pytest.mark.parametrize("value", [b"\x00", b"[]", b'{"format":1,', UserRow(7, b"").encode().replace(b":7", b":8")])
def test_a_damaged_user_row_is_due_for_repair_and_damaged_progress_is_refused(value):
    assert UserRow.decode(value).due_s == 0
    with pytest.raises(InputError, match="damaged"):
        PartitionProgress.decode(value)


@given(st.binary(), st.integers(0, 2**62), st.none() | st.floats(0, 4e9))
def test_a_row_comes_back_as_it_was(state, offset, due_s):
    row = UserRow(offset, state, due_s, due_s)
    assert UserRow.decode(row.encode()) == row


@given(st.lists(st.text("aé/\uffff", min_size=1, max_size=3), min_size=2, unique=True))
def test_users_whose_ids_begin_alike_keep_their_rows_apart(user_ids):
    store = MemoryStore()
    rows = {user_id: StoreRows(store, user_id.encode()) for user_id in user_ids}
    store.write({it.key(f"day/{user_id}"): b"x" for user_id, it in rows.items()})
    for user_id, it in rows.items():
        assert it.names() == [f"day/{user_id}"]
        assert [owner_of(key) for key in it.erasures()] == [user_id.encode()]
