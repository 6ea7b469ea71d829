"""The default model: three small logistic models, whose log-odds become the programme's scores.

One says whether two stays are one visit, one whether a candidate is a visit at all, and one which place it is at.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.models.default.home_and_work import find_home_and_work
from stream_app.assignment.models.default.joins import SURE_ODDS, Candidates, excursion_m, join_odds
from stream_app.assignment.models.default.place_features import RADIUS_M, Evidence
from stream_app.assignment.models.default.stay_features import stay_features, surely_stops
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import ModelContext, Prediction, ScoredDay, prediction_of
from stream_app.assignment.programme.problem import Programme
from stream_app.places.sphere import Floats
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import HOUR_S, MINUTE_S

CORRECTION_ODDS = 4.0  # set by hand: labelled data holds no corrections to fit it on
_LIKELY_LENGTHS_S = (6 * MINUTE_S, 15 * MINUTE_S, 40 * MINUTE_S, 3 * HOUR_S)  # about a quarter of visits each


@dataclass(frozen=True)
class DefaultModel:
    """Sojourn's own Model. `sure` is the log-odds beyond which a join is not left to the programme."""

    weights: Weights
    sure: float = SURE_ODDS
    own_place_reach_m: ClassVar[float] = RADIUS_M + 150  # a candidate's centre can lie apart from its stays

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Build the day's candidates and score them in log-odds, or return None if there are none."""
        candidates = Candidates(runs, self.weights.join.tolist(), self.sure)
        if not candidates.candidates:
            return None
        stays = StayColumns([candidate.stay for candidate in candidates.candidates])
        evidence = Evidence(stays, context)
        options, scores = evidence.options, self.place_scores(evidence)
        shares, total = options.shares(scores)
        odds = stay_features(evidence, total - scores[options.firsts]) @ self.weights.stay
        odds = np.where(surely_stops(evidence), np.maximum(odds, 0.2), odds)
        # Against the choice in which nothing is joined and nothing kept. Then a long stay's two halves, each
        # certainly a visit, do not outscore the whole: between them only the join decides.
        log_kept, log_dropped = -np.logaddexp(0, -odds), -np.logaddexp(0, odds)
        dropped = np.cumulative_sum(log_dropped[candidates.alone], include_initial=True)
        apart = np.array([dropped[blocks.stop] - dropped[blocks.start] for blocks in candidates.blocks])
        programme = Programme(
            start_s=stays.start_s,
            end_s=stays.end_s,
            keep=log_kept + candidates.join_odds - apart,
            stay=options.stay,
            # Against the stay's best place: doubt about which shop it was is no doubt that the user stopped.
            place=scores - np.maximum.reduceat(scores, options.firsts)[options.stay],
            category=options.group,
        )
        return ScoredDay(candidates.candidates, options, programme, shares * np.exp(log_kept)[options.stay])

    def place_scores(self, evidence: Evidence) -> Floats:
        """Return each option's score in log-odds, with a bonus where the user has named the spot as that place."""
        return self.weights.place_scores(evidence.place_features) + CORRECTION_ODDS * evidence.named_spots()

    def continues(self, stay: Stay, following: Stay) -> bool:
        """Return whether the join model finds two stays more likely one visit than not."""
        return join_odds(stay, following, self.weights.join.tolist()) > 0

    def merges(self, visit: Stay, following: Stay) -> bool:
        """Return whether the break between two visits to one place was too brief and near to count."""
        return following.start_s - visit.end_s <= 10 * MINUTE_S and excursion_m(visit, following) <= 150

    def predict_stay(self, stay: Stay, ended: bool, context: ModelContext) -> Prediction:
        """Return the likeliest place for one stay.

        While a stay lasts its length is unknown, so each place's chance is averaged over the likely lengths.
        """
        lengths_s = [stay.length_s] if ended else [max(stay.length_s, it) for it in _LIKELY_LENGTHS_S]
        evidence = Evidence(StayColumns([stay._replace(end_s=stay.start_s + it) for it in lengths_s]), context)
        shares, _ = evidence.options.shares(self.place_scores(evidence))
        chance = shares.reshape(len(lengths_s), -1).mean(axis=0)
        return prediction_of(evidence.options, chance, int(chance.argmax()))

    def discover_places(self, context: ModelContext) -> list[Place]:
        """Return the home and workplace that the history shows, unless the user has declared them."""
        return find_home_and_work(context)
