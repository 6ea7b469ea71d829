"""Caches of users' data. `serve` and solver workers empty them after each piece of work, so a forget leaves none."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])
_clears: list[Callable[[], None]] = []


def user_cache(most: int) -> Callable[[Function], Function]:
    """Like `lru_cache`, and `clear_user_caches` empties it."""

    def cached(function: Function) -> Function:
        wrapper = lru_cache(most)(function)
        _clears.append(wrapper.cache_clear)
        return cast(Function, wrapper)

    return cached


def clear_user_caches() -> None:
    """Empty them all."""
    for clear in _clears:
        clear()
