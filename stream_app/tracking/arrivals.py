"""Uploads that came in time order, gathered so that they can be rounded, logged and tracked together."""

from bisect import bisect_right
from itertools import starmap
from typing import Any

import numpy as np

from stream_app.records.fixes import Upload
from stream_app.tracking.fix_arrays import FIX_BYTES, FixArray, rows_in
from stream_app.tracking.validation import rounded

_FULL_BYTES = 4096 * FIX_BYTES.size
_pack = FIX_BYTES.pack


class Arrivals:
    """Packed fixes, and when each run of them from one sender last grew."""

    __slots__ = ("_device_id", "_packed", "_runs", "_zone")

    def __init__(self) -> None:
        self._packed = bytearray()
        self._device_id: str | None = None
        self._zone: str | None = None
        self._runs: list[Any] = []
        """Flat, since two devices can make a run of every fix: its first byte, device, zone, and last arrival."""

    def add(self, upload: Upload, received_s: float) -> bool:
        """Take an upload whose fixes `are_plain`, and return whether enough have gathered."""
        if upload.device_id == self._device_id and upload.timezone == self._zone:
            self._runs[-1] = received_s
        else:
            self._device_id, self._zone = upload.device_id, upload.timezone
            self._runs += len(self._packed), upload.device_id, upload.timezone or "", received_s
        fixes = upload.fixes
        self._packed += _pack(*fixes[0]) if len(fixes) == 1 else b"".join(starmap(_pack, fixes))
        return len(self._packed) >= _FULL_BYTES

    def fixes(self) -> FixArray:
        """Return all the fixes, rounded."""
        rows, senders = rounded(rows_in(self._packed)), list(zip(self._runs[1::4], self._runs[2::4], strict=True))
        if len(senders) == 1:
            return FixArray.sent_by(senders[0], rows)
        number_of = {sender: number for number, sender in enumerate(dict.fromkeys(senders))}
        edges = np.array([*self._runs[::4], len(self._packed)]) // FIX_BYTES.size
        numbers = np.fromiter(map(number_of.get, senders), np.intp, len(senders))
        return FixArray(rows, numbers.repeat(edges[1:] - edges[:-1]), list(number_of))

    def received_s(self, at: int) -> float:
        """Return when the run that holds the fix at this index last grew."""
        return float(self._runs[4 * bisect_right(self._runs[::4], at * FIX_BYTES.size) - 1])
