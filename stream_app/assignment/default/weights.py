"""The default model's fitted numbers, and the JSON file that holds them."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Self

import numpy as np
import orjson

from stream_app.assignment.default.joins import JOIN_FEATURES
from stream_app.assignment.default.place_features import CONTEXT_FEATURES, PLACE_FEATURES
from stream_app.assignment.default.stay_features import STAY_FEATURES
from stream_app.places.groups import GROUPS
from stream_app.places.sphere import Floats, Ints
from stream_app.records.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Weights:
    join: Floats
    stay: Floats
    place: Floats
    group: Floats
    """Category group x context feature."""

    @classmethod
    def read(cls, path: Path | None = None) -> Self:
        """The shipped weights, or those in a file. Weights go by name, and one that the file lacks is 0."""
        raw = (path or files(__package__) / "weights.json").read_bytes()
        try:
            stored = orjson.loads(raw)
            if stored["format"] != FORMAT_VERSION:
                raise InputError(f"{path}: these weights have format {stored['format']}; this release reads 1")
            return cls(
                join=_vector(stored["join"], JOIN_FEATURES),
                stay=_vector(stored["stay"], STAY_FEATURES),
                place=_vector(stored["place"], PLACE_FEATURES),
                group=np.array([_vector(stored["group"].get(group, {}), CONTEXT_FEATURES) for group in GROUPS]),
            )
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: this is not a weights file from `sojourn fit`") from None

    @classmethod
    def zero(cls) -> Self:
        join, stay, place = (np.zeros(len(names)) for names in (JOIN_FEATURES, STAY_FEATURES, PLACE_FEATURES))
        return cls(join, stay, place, np.zeros((len(GROUPS), len(CONTEXT_FEATURES))))

    def place_scores(self, place: Floats, context: Floats, stay: Ints, group: Ints) -> Floats:
        """For options with these features, of these stays, in these groups."""
        scores: Floats = place @ self.place + (context @ self.group.T)[stay, group]
        return scores

    def encode(self) -> bytes:
        stored = {
            "format": FORMAT_VERSION,
            "join": _named(self.join, JOIN_FEATURES),
            "stay": _named(self.stay, STAY_FEATURES),
            "place": _named(self.place, PLACE_FEATURES),
            "group": {group: _named(row, CONTEXT_FEATURES) for group, row in zip(GROUPS, self.group, strict=True)},
        }
        return orjson.dumps(stored, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _vector(named: dict[str, float], names: tuple[str, ...]) -> Floats:
    return np.array([float(named.get(name, 0.0)) for name in names])


def _named(vector: Floats, names: tuple[str, ...]) -> dict[str, float]:
    return {name: round(float(weight), 4) for name, weight in zip(names, vector, strict=True)}
