"""Telling walking, cycling and riding apart, from how a stretch of a route moves.

A small neural network scores each hop by the speeds around it. The best sequence of modes is then found as a whole,
with a cost for each change, so that a red light does not become a walk.
"""

from functools import cache
from operator import add
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import orjson
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import softmax

from stream_app.assignment.trips.routes import Route, runs_of
from stream_app.places.sphere import Floats, lengths_m, points_m
from stream_app.records.trips import Mode

GROUND_MODES: tuple[Mode, ...] = ("walk", "bike", "vehicle")
WEIGHTS_PATH = Path(__file__).with_name("mode_weights.json")
# From each mode to each, against the log-chance of one minute. People mostly change between two rides on foot.
_CHANGE_ODDS = ((0, -1.5, -1.5), (-1.5, 0, -6), (-1.5, -6, 0))
_LEAST_CHANCE = 0.01  # so that no one hop can force a change
_FASTEST_M_S = 4.5, 12, np.inf  # for a whole leg
_TICK_S = 10
_MOST_TICKS = 50_000
_SPEED_BANDS = np.log([0.4, 1.3, 2.5, 4, 6, 9, 14])


class ModeWeights(NamedTuple):
    """A network with one hidden layer. The last row of each array is its bias."""

    hidden: Floats
    output: Floats

    @classmethod
    @cache
    def shipped(cls) -> Self:
        """Return the weights that come with Sojourn."""
        stored = orjson.loads(WEIGHTS_PATH.read_bytes())
        return cls(np.array(stored["hidden"]), np.array(stored["output"]))

    def encode(self) -> bytes:
        """Return the weights as the file at WEIGHTS_PATH holds them."""
        layers = {name: layer.round(3).tolist() for name, layer in self._asdict().items()}
        return orjson.dumps({"format": 1, **layers}).replace(b"],", b"],\n") + b"\n"

    def activations(self, features: Floats) -> Floats:
        """Return the hidden layer for rows of `mode_features`."""
        return np.asarray(np.tanh(features @ self.hidden[:-1] + self.hidden[-1]))

    def chances(self, activations: Floats) -> Floats:
        """Return the chance of each of GROUND_MODES, for rows of `activations`."""
        return np.asarray(softmax(activations @ self.output[:-1] + self.output[-1], axis=1))


def mode_features(stretch: Route) -> Floats:
    """Return a row of features for each hop of a stretch that has no silence in it."""
    time_s, points = stretch.time_s, points_m(stretch.lat, stretch.lon)
    first_s, last_s = time_s[0], time_s[-1]
    ticks_s = np.linspace(first_s, last_s, 2 + min(int(last_s - first_s) // _TICK_S, _MOST_TICKS))
    # Speeds over several windows, each in a straight line, which noise adds little to.
    reach_s = np.array([[15], [45], [150], [600]])
    from_s, until_s = np.maximum(ticks_s - reach_s, first_s), np.minimum(ticks_s + reach_s, last_s)
    moved = [np.interp(until_s, time_s, axis) - np.interp(from_s, time_s, axis) for axis in points.T]
    speeds_m_s = lengths_m(np.stack(moved, axis=-1)) / (until_s - from_s)
    speed_m_s = speeds_m_s[0]
    # A bus and a bicycle can have one mean speed, but the bus shares its time between standing and going fast.
    bands = [np.interp(np.log(speed_m_s + 0.01), _SPEED_BANDS, peak) for peak in np.eye(len(_SPEED_BANDS))]
    unsteady = np.minimum(np.abs(np.gradient(speed_m_s)) / (speed_m_s + 1), 1)
    shares = [uniform_filter1d([*bands, unsteady], ticks, axis=1) for ticks in (9, 31, 121)]
    # The top speed on the slower side is high only between two fast parts, as at a station.
    sides_m_s = [
        np.minimum(*(maximum_filter1d(speed_m_s, 2 * it + 1, origin=side * it, mode="nearest") for side in (-1, 1)))
        for it in (7, 20)
    ]
    from_edge_s = np.clip(np.minimum(ticks_s - first_s, last_s - ticks_s), 60, 1200)
    by_tick = np.vstack(
        [
            np.log(np.clip([*speeds_m_s, *sides_m_s], 0.3, 20) / 3),
            3 * np.sqrt(np.vstack(shares).clip(0)) - 1,
            np.log(from_edge_s / 300),
        ]
    )
    middles_s = (time_s[:-1] + time_s[1:]) / 2
    return np.asarray(by_tick.T[np.rint((middles_s - first_s) / (ticks_s[1] - first_s)).astype(int)])


def ground_modes(stretch: Route, weights: ModeWeights) -> list[Mode]:
    """Return the likeliest mode of each hop of a stretch that has no silence in it."""
    chances = weights.chances(weights.activations(mode_features(stretch)))
    scores = np.log(chances + _LEAST_CHANCE) * (np.diff(stretch.time_s) / 60)[:, None]
    while True:
        modes, is_possible = _best_sequence(scores), True
        for mode, first, last in runs_of(modes):
            along_m, time_s = stretch.along_m[[first, last]], stretch.time_s[[first, last]]
            if along_m[1] - along_m[0] > _FASTEST_M_S[mode] * (time_s[1] - time_s[0]):
                scores[first:last, mode], is_possible = -np.inf, False
        if is_possible:
            return [GROUND_MODES[mode] for mode in modes]


def _best_sequence(scores: Floats) -> list[int]:
    """Viterbi's algorithm."""
    totals, history = [0.0] * len(GROUND_MODES), []
    for hop in scores.tolist():
        history.append(totals)
        totals = [score + max(map(add, totals, odds)) for score, odds in zip(hop, _CHANGE_ODDS, strict=True)]
    modes = []
    for before in reversed(history):
        modes.append(mode := totals.index(max(totals)))
        totals = list(map(add, before, _CHANGE_ODDS[mode]))
    return modes[::-1]
