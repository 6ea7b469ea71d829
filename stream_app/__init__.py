"""Sojourn turns continuous location feeds into visits. The names in `__all__` are public; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_app.runtimes.library import InputError, Rejected, Trip, Visit, find_visits

__all__ = ["InputError", "Rejected", "Trip", "Visit", "find_visits"]


def __getattr__(name: str) -> object:
    # On first use, because the command line imports this package too, and must answer at once.
    if name in __all__:
        return getattr(import_module("stream_app.runtimes.library"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
