"""The default model's fitted numbers, and the JSON file that holds them."""

from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from typing import Self

import numpy as np
import orjson

from stream_app.assignment.models.default.joins import JOIN_FEATURES
from stream_app.assignment.models.default.place_features import (
    CONTEXT_FEATURES,
    HOUR_SLOTS,
    PLACE_FEATURES,
    PlaceFeatures,
)
from stream_app.assignment.models.default.priors import PRIOR_FEATURES, Priors
from stream_app.assignment.models.default.stay_features import STAY_FEATURES
from stream_app.places.groups import GROUPS, HOME, OWN
from stream_app.places.sphere import Floats
from stream_app.records.errors import InputError

FORMAT_VERSION = 1
OPTION_FEATURES = PLACE_FEATURES + PRIOR_FEATURES
_WORST_ANCHOR_ODDS = -2.5  # anyone may drop in at home or work for a few minutes, at any hour
_VECTORS = {"join": JOIN_FEATURES, "stay": STAY_FEATURES, "place": OPTION_FEATURES}
_ROW_LENGTHS = {"lengths": 2, "group_habits": 1 + HOUR_SLOTS, "category_habits": 1 + HOUR_SLOTS}


@dataclass(frozen=True)
class Weights:
    join: Floats
    stay: Floats
    place: Floats
    group: Floats
    """Category group x context feature."""
    priors: Priors

    @classmethod
    def zero(cls) -> Self:
        vectors = {part: np.zeros(len(names)) for part, names in _VECTORS.items()}
        return cls(**vectors, group=np.zeros((len(GROUPS), len(CONTEXT_FEATURES))), priors=Priors())

    @classmethod
    def read(cls, path: Path | None = None) -> Self:
        """The shipped weights, or those in a file. Weights go by name, and one that the file lacks is 0."""
        return cls.decode((path or files(__package__) / "weights.json").read_bytes(), path)

    @classmethod
    def decode(cls, raw: bytes, path: Path | None = None) -> Self:
        try:
            stored = orjson.loads(raw.removeprefix(b"\xef\xbb\xbf"))
            if (version := stored["format"]) == FORMAT_VERSION:
                return cls(
                    **{part: _vector(stored[part], names) for part, names in _VECTORS.items()},
                    group=np.array([_vector(stored["group"].get(group, {}), CONTEXT_FEATURES) for group in GROUPS]),
                    priors=Priors(**{part: _table(stored[part], length) for part, length in _ROW_LENGTHS.items()}),
                )
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: this is not a weights file from `sojourn fit`") from None
        raise InputError(f"{path}: these weights have format {version}, and this release reads {FORMAT_VERSION}")

    def encode(self) -> bytes:
        """One line for each weight or row, so that two fits can be compared."""
        parts: dict[str, dict[str, object]] = {
            **{part: _named(getattr(self, part), names) for part, names in _VECTORS.items()},
            "group": {group: _named(row, CONTEXT_FEATURES) for group, row in zip(GROUPS, self.group, strict=True)},
            **asdict(self.priors),
        }
        blocks = [b'"format": %d' % FORMAT_VERSION]
        for part, rows in parts.items():
            lines = (b"\n  %b: %b" % (orjson.dumps(name), orjson.dumps(row)) for name, row in rows.items())
            blocks.append(b'"%b": {%b\n}' % (part.encode(), b",".join(lines)))
        return b"{\n" + b",\n".join(blocks) + b"\n}\n"

    def place_scores(self, choices: PlaceFeatures) -> Floats:
        own, usual = self.place[: len(PLACE_FEATURES)], self.place[len(PLACE_FEATURES) :]
        by_group = choices.context @ self.group.T
        by_group[:, HOME:OWN] = by_group[:, HOME:OWN].clip(_WORST_ANCHOR_ODDS)
        scores: Floats = choices.place @ own + self.priors.features(choices) @ usual
        return np.asarray(scores + by_group[choices.stay, choices.group])


def _vector(named: dict[str, float], names: tuple[str, ...]) -> Floats:
    return np.asarray_chkfinite([float(named.get(name, 0.0)) for name in names])


def _table(rows: dict[str, list[float]], length: int) -> dict[str, list[float]]:
    return {name: np.asarray_chkfinite(row, float).reshape(length).tolist() for name, row in rows.items()}


def _named(vector: Floats, names: tuple[str, ...]) -> dict[str, object]:
    return {name: round(float(weight), 3) + 0.0 for name, weight in zip(names, vector, strict=True)}
