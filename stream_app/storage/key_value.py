"""Key-value stores, in memory and in RocksDB. A worker keeps its copy of one partition of a table in one."""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Protocol, cast

import rocksdict

Writes = Mapping[bytes, bytes | None]


class Store(Protocol):
    """A map from bytes to bytes, written in atomic batches."""

    def get(self, key: bytes) -> bytes | None:
        """Return a key's value, or None if it has none."""

    def write(self, writes: Writes) -> None:
        """Apply all of the writes or none. A value of None deletes its key."""

    def keys(self, start: bytes, end: bytes) -> list[bytes]:
        """Return the keys from `start` up to but not including `end`, in no promised order."""

    def size_bytes(self) -> int:
        """Return roughly how many bytes the store holds."""

    def destroy(self) -> None:
        """Delete all that the store holds. It must not be used again."""


class MemoryStore:
    """A `Store` in a dict, which is lost when the process ends."""

    def __init__(self) -> None:
        self._values: dict[bytes, bytes] = {}
        self._size_bytes = 0

    def get(self, key: bytes) -> bytes | None:
        """Return a key's value, or None if it has none."""
        return self._values.get(key)

    def write(self, writes: Writes) -> None:
        """Apply the writes. A value of None deletes its key."""
        for key, value in writes.items():
            self._size_bytes -= len(self._values.pop(key, b""))
            if value is not None:
                self._values[key] = value
                self._size_bytes += len(value)

    def keys(self, start: bytes, end: bytes) -> list[bytes]:
        """Return the keys from `start` up to but not including `end`."""
        return [key for key in list(self._values) if start <= key < end]

    def size_bytes(self) -> int:
        """Return the total bytes of the values."""
        return self._size_bytes

    def destroy(self) -> None:
        """Delete all keys and values."""
        self._values.clear()


class RocksStore:
    """A `Store` in a RocksDB folder.

    A folder that cannot be opened is started afresh: the changelog has all that it held.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        options = self._options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_write_buffer_size(16 * 2**20)
        options.set_compression_type(rocksdict.DBCompressionType.lz4())
        options.set_max_open_files(64)
        options.set_keep_log_file_num(2)
        table = rocksdict.BlockBasedOptions()
        table.set_block_cache(rocksdict.Cache(8 * 2**20))
        table.set_bloom_filter(10, False)
        options.set_block_based_table_factory(table)
        try:
            self._db = rocksdict.Rdict(self._folder, options)
        except Exception:  # rocksdict raises no narrower kind
            rocksdict.Rdict.destroy(self._folder, options)
            self._db = rocksdict.Rdict(self._folder, options)

    def get(self, key: bytes) -> bytes | None:
        """Return a key's value, or None if it has none."""
        return cast(bytes | None, self._db.get(key))

    def write(self, writes: Writes) -> None:
        """Apply the writes as one atomic batch. A value of None deletes its key."""
        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, value in writes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        self._db.write(batch)

    def keys(self, start: bytes, end: bytes) -> list[bytes]:
        """Return the keys from `start` up to but not including `end`."""
        return list(takewhile(lambda key: key < end, cast(Iterator[bytes], self._db.keys(from_key=start))))

    def size_bytes(self) -> int:
        """Return the bytes in RocksDB's table files and write buffers."""
        parts = ("rocksdb.total-sst-files-size", "rocksdb.cur-size-all-mem-tables")
        return sum(self._db.property_int_value(part) or 0 for part in parts)

    def destroy(self) -> None:
        """Close the database and delete its files."""
        self._db.close()
        rocksdict.Rdict.destroy(self._folder, self._options)
