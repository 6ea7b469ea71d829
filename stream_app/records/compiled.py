"""Running a plain Python loop as machine code, once there is enough work to repay loading numba.

A loop is written once, for dataclasses of numbers and a list of rows. numba reads the same text, and is given records
with the same fields and an array. Both ways give the same numbers, as long as the loop avoids `hypot`, `**` and `round`
with digits, which differ between them in the last bit.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

WORTH_LOADING_ROWS = 400_000
"""Interpreting this many takes about as long as loading numba and the machine code that it has cached."""
_FEWEST_ROWS = 12  # for fewer, making the records costs more than it saves

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])
_unregistered: list[Callable[..., Any]] = []
_source_folders: set[Path] = set()
_machine_code: dict[Callable[..., Any], Callable[..., Any]] = {}
_one_compiler = Lock()
_rows_seen = 0


def compilable(function: Function) -> Function:
    """Mark a loop, or a function that one calls. The function itself is not changed."""
    _unregistered.append(function)
    _source_folders.add(Path(function.__code__.co_filename).parent)
    return function


def expect_rows(count: int) -> None:
    """Note that this many rows are about to come, so that loops need not wait to see them."""
    global _rows_seen
    _rows_seen += count


def run_loop(loop: Callable[..., T], rows: NDArray[np.float64], *arguments: Any) -> T:
    """Call `loop(rows, *arguments)` in the faster way. It may change dataclasses, and lists of them, in place.

    The first compiled call blocks for about a second, or for some ten if nothing is cached yet.
    """
    if len(rows) >= _FEWEST_ROWS:
        expect_rows(len(rows))
        if _rows_seen >= WORTH_LOADING_ROWS and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
            return cast(T, _run_on_records(loop, rows, arguments))
    return loop(rows.tolist(), *[it.tolist() if type(it) is np.ndarray else it for it in arguments])


def _run_on_records(loop: Callable[..., Any], rows: NDArray[np.float64], arguments: tuple[Any, ...]) -> Any:
    passed, changeable = [], []
    for argument in arguments:
        items: Any = argument if type(argument) is list else [argument]
        if layout := _layout(items[0].__class__):
            dtype, values_of = layout
            records = np.array([values_of(item) for item in items], dtype)
            changeable.append((items, records))
            passed.append(records if items is argument else records[0])
        else:
            passed.append(argument)
    passed.insert(0, rows if rows.flags.carray else rows.copy())
    result = (_machine_code.get(loop) or _compile(loop, passed))(*passed)
    for items, records in changeable:
        for item, values in zip(items, records.tolist(), strict=True):
            item.__init__(*values)
    return result


@cache
def _layout(kind: type) -> tuple[np.dtype[np.void], Callable[[Any], Any]] | None:
    if not is_dataclass(kind):
        return None
    types: list[tuple[str, Any]] = [(field.name, field.type) for field in fields(kind)]
    return np.dtype(types, align=True), attrgetter(*dict(types))


def _compile(loop: Callable[..., Any], example: list[Any]) -> Callable[..., Any]:
    from numba import njit
    from numba.extending import register_jitable

    with _one_compiler:
        while _unregistered:
            register_jitable(_unregistered.pop())
    # numba would only notice a change to this file. It also keys its cache by what a function closes over.
    version = sum(crc32(path.read_bytes()) for folder in _source_folders for path in folder.glob("*.py"))

    def entry(*arguments: Any) -> Any:
        _ = version
        return loop(*arguments)

    entry.__qualname__ = loop.__name__
    for replaces_cache in (False, True):
        with suppress(Exception):  # a damaged cache, a full disk or no folder to write to can raise nearly anything
            compiled = njit(cache=True)(entry)
            if replaces_cache:
                compiled.recompile()
            compiled(*deepcopy(example))
            break
    else:
        compiled = njit(entry)
    return _machine_code.setdefault(loop, compiled)
