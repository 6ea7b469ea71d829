"""The default model's fitted numbers, and the JSON file that holds them."""

from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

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
from stream_app.assignment.models.default.silences import SILENCE_FEATURES
from stream_app.assignment.models.default.stay_features import STAY_FEATURES
from stream_app.places.groups import GROUPS, HOME, NOWHERE, WORK
from stream_app.places.sphere import Floats
from stream_app.records.errors import InputError

FORMAT_VERSION = 2
_SHIPPED = files(__package__) / "weights.json"
OPTION_FEATURES = PLACE_FEATURES + PRIOR_FEATURES
_WORST_HOME_OR_WORK_ODDS = -2.5  # anyone may drop in at home or work for a few minutes, at any hour
_HOME_AND_WORK = slice(HOME, WORK + 1)
_OF_POSITION = ~np.isin(PLACE_FEATURES, ("labelled_hour", "labelled_length", "labelled_alike"))
_OF_THE_MAP = np.isin(CONTEXT_FEATURES, ("bias", "crowding"))
_VECTORS = {"join": JOIN_FEATURES, "stay": STAY_FEATURES, "place": OPTION_FEATURES}
_SILENCE_ROWS = ("silence_before", "silence_after")
_ROW_LENGTHS = {"lengths": 2, "group_habits": 1 + HOUR_SLOTS, "category_habits": 1 + HOUR_SLOTS}
# The features whose key in the file differs from their name. The keys are part of the stored format.
_FILE_KEYS = {
    "labelled": "told",
    "labelled_count": "told_count",
    "labelled_centre": "told_centre",
    "labelled_closest": "told_closest",
    "labelled_hour": "told_hour",
    "labelled_length": "told_length",
    "labelled_pin": "told_pin",
    "labelled_popularity": "told_popularity",
    "labelled_here": "told_here",
    "rejected_here": "denied_here",
    "long_without_home_or_work": "long_unanchored",
}


@dataclass(frozen=True)
class Weights:
    """The weights of the four models, in the order of their features, and the category priors."""

    join: Floats
    stay: Floats
    place: Floats
    silence: Floats
    """A row for the spot before, and one for the spot after."""
    group: Floats
    """Category group x context feature."""
    priors: Priors

    @classmethod
    def zero(cls) -> Self:
        """Return weights that are all 0, with no priors."""
        vectors = {part: np.zeros(len(names)) for part, names in _VECTORS.items()}
        return cls(
            **vectors,
            silence=np.zeros((2, len(SILENCE_FEATURES))),
            group=np.zeros((len(GROUPS), len(CONTEXT_FEATURES))),
            priors=Priors(),
        )

    @classmethod
    def read(cls, path: Path | None = None) -> Self:
        """Read the weights in a file, or else the shipped ones. A weight that the file lacks is 0."""
        return cls.decode((path or _SHIPPED).read_bytes(), path)

    @classmethod
    def decode(cls, raw: bytes, path: Path | None = None) -> Self:
        """Parse the bytes of a weights file, or raise InputError. `path` only names the file in the error."""
        try:
            stored = orjson.loads(raw.removeprefix(b"\xef\xbb\xbf"))
            if (version := stored["format"]) == 1:
                stored = _from_format_1(stored)
            if version in (1, FORMAT_VERSION):
                return cls(
                    **{part: _vector(stored[part], names) for part, names in _VECTORS.items()},
                    silence=np.array([_vector(stored[part], SILENCE_FEATURES) for part in _SILENCE_ROWS]),
                    group=np.array([_vector(stored["group"].get(group, {}), CONTEXT_FEATURES) for group in GROUPS]),
                    priors=Priors(**{part: _table(stored[part], length) for part, length in _ROW_LENGTHS.items()}),
                )
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: this is not a weights file from `sojourn fit`") from None
        raise InputError(f"{path}: these weights have format {version}, and this release reads up to {FORMAT_VERSION}")

    def encode(self) -> bytes:
        """Return the bytes of a weights file, with one line for each weight or row so that two fits can be compared."""
        parts: dict[str, dict[str, object]] = {
            **{part: _named(getattr(self, part), names) for part, names in _VECTORS.items()},
            **{part: _named(row, SILENCE_FEATURES) for part, row in zip(_SILENCE_ROWS, self.silence, strict=True)},
            "group": {group: _named(row, CONTEXT_FEATURES) for group, row in zip(GROUPS, self.group, strict=True)},
            **asdict(self.priors),
        }
        blocks = [b'"format": %d' % FORMAT_VERSION]
        for part, rows in parts.items():
            lines = (b"\n  %b: %b" % (orjson.dumps(name), orjson.dumps(row)) for name, row in rows.items())
            blocks.append(b'"%b": {%b\n}' % (part.encode(), b",".join(lines)))
        return b"{\n" + b",\n".join(blocks) + b"\n}\n"

    def place_scores(self, place_features: PlaceFeatures) -> Floats:
        """Return each option's score in log-odds: its own features, its category's priors, and its group's terms."""
        own, usual = self.place[: len(PLACE_FEATURES)], self.place[len(PLACE_FEATURES) :]
        by_group = place_features.context @ self.group.T
        by_group[:, _HOME_AND_WORK] = np.maximum(by_group[:, _HOME_AND_WORK], _WORST_HOME_OR_WORK_ODDS)
        scores: Floats = place_features.place @ own + self.priors.features(place_features) @ usual
        return np.asarray(scores + by_group.take(place_features.stay * len(GROUPS) + place_features.group))

    def position_scores(self, place_features: PlaceFeatures) -> Floats:
        """Return each option's score without the stay's hour and length, which mislead where it is part of a visit."""
        scores = place_features.place @ (self.place[: len(PLACE_FEATURES)] * _OF_POSITION)
        nowhere = place_features.context @ (self.group[NOWHERE] * _OF_THE_MAP)
        return np.where(place_features.group == NOWHERE, nowhere[place_features.stay], scores)


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Its weights for places still hold. Those for joins and stays had other features, so the shipped ones serve."""
    shipped: dict[str, Any] = orjson.loads(_SHIPPED.read_bytes())
    return (
        shipped
        | {part: stored[part] for part in ("group", *_ROW_LENGTHS)}
        | {"place": shipped["place"] | stored["place"]}
    )


def _vector(named: dict[str, float], names: tuple[str, ...]) -> Floats:
    return np.asarray_chkfinite([float(named.get(_FILE_KEYS.get(name, name), 0.0)) for name in names])


def _table(rows: dict[str, list[float]], length: int) -> dict[str, list[float]]:
    return {name: np.asarray_chkfinite(row, float).reshape(length).tolist() for name, row in rows.items()}


def _named(vector: Floats, names: tuple[str, ...]) -> dict[str, object]:
    return {
        _FILE_KEYS.get(name, name): round(float(weight), 3) + 0.0 for name, weight in zip(names, vector, strict=True)
    }
