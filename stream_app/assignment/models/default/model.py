"""The default model: four small logistic models, whose log-odds become the programme's scores.

They say which place a stay is at, whether two stays are one visit, whose a silence is, and whether a candidate is a
visit at all. The last three all read what the first makes of the map.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar

import numpy as np

from stream_app.assignment.candidates import StayColumns, apart_m
from stream_app.assignment.models.default.day_candidates import SURE_ODDS, DayCandidates, DayStays, Proposal
from stream_app.assignment.models.default.discovery import discover_places, places_to_offer, role_chances
from stream_app.assignment.models.default.joins import (
    NEVER_ODDS,
    PlaceAgreement,
    excursion_m,
    features_alone,
    join_odds,
    place_agreements,
)
from stream_app.assignment.models.default.pairs import with_same_spot_pairs
from stream_app.assignment.models.default.place_features import RADIUS_M, Evidence
from stream_app.assignment.models.default.silences import is_contested, owners_of, silence_features, without_silence
from stream_app.assignment.models.default.stay_features import stay_features, surely_stops, usual_places
from stream_app.assignment.models.default.surroundings import was_leapt_to
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import ModelContext, Prediction, ScoredDay, prediction_of
from stream_app.assignment.place_options import PlaceOptions
from stream_app.assignment.programme.problem import Programme
from stream_app.places.sphere import Floats
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, HOUR_S, MINUTE_S

# Set by hand, since the labelled data holds no corrections, opening hours, own radii or long unseen absences.
CORRECTION_ODDS = 5.0
CLOSED_ODDS = -1.5
_NOWHERE_IN_OWN_PLACE_ODDS = -3.0
_ABSENCE_CHANCE, _ABSENCE_S = 0.4, 2 * DAY_S
# The fit also sees thinned maps, and so hedges. These two calibrate it, and were chosen on the labelled days.
_SHARPNESS, _MOST_CHANCE = 1.2, 0.985
# It is also ruled by shops, which share spots. Between whole buildings the nearest pin is right far more often.
_SHARPER_AMONG_BUILDINGS = 1.0
_VAGUE_M = 250
_SURE_VISIT_ODDS = 12.0
_LIKELY_LENGTHS_S = (6 * MINUTE_S, 15 * MINUTE_S, 40 * MINUTE_S, 3 * HOUR_S)  # about a quarter of visits each


@dataclass(frozen=True)
class DefaultModel:
    """Sojourn's own Model. `sure` is the log-odds beyond which a choice is not left to the programme."""

    weights: Weights
    min_visit_s: float | None = None
    sure: float = SURE_ODDS
    own_place_reach_m: ClassVar[float] = RADIUS_M + 500  # a candidate's centre can lie apart from its stays

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Build the day's candidates and score them in log-odds, or return None if there are none."""
        if not (day := DayStays(runs)).stays:
            return None
        context = replace(context, discovered=places_to_offer(context))
        proposals = self._proposals(day, Evidence(StayColumns(day.stays), context, is_timed=False))
        candidates, blocks, link_odds, believed, crawling, is_plain = zip(*proposals, strict=True)
        stays = StayColumns([candidate.stay for candidate in candidates])
        evidence = Evidence(stays, context)
        options, scores = evidence.options, self.place_scores(evidence)
        shares, total = options.shares(scores)
        odds = self._visit_odds(evidence, np.array(crawling), total - scores[options.firsts])
        # Against the choice in which nothing is joined and nothing kept. Then a long stay's two halves, each
        # certainly a visit, do not outscore the whole: between them only the join decides.
        log_kept, log_dropped = -np.logaddexp(0, -odds), -np.logaddexp(0, odds)
        dropped = np.cumulative_sum(log_dropped[np.array(is_plain)], include_initial=True)
        apart = np.array([dropped[it.stop] - dropped[it.start] for it in blocks])
        # Dropped stays can be joined too, so a join is no reason to keep what is more likely no visit.
        shape_odds = np.where((odds < 0) & [len(it) > 1 for it in blocks], NEVER_ODDS, link_odds)
        programme = Programme(
            start_s=stays.start_s,
            end_s=stays.end_s,
            keep=log_kept + shape_odds - apart,
            stay=options.stay,
            # Against the stay's best place: doubt about which shop it was is no doubt that the user stopped.
            place=scores - np.maximum.reduceat(scores, options.firsts)[options.stay],
            category=options.group,
        )
        among_buildings = np.bincount(options.stay, shares * evidence.is_building_pin) ** 2
        shares, _ = options.shares((_SHARPNESS + _SHARPER_AMONG_BUILDINGS * among_buildings)[options.stay] * scores)
        # The root, because a candidate that the programme has chosen is likelier than its own odds say.
        chance = shares * (_MOST_CHANCE * np.exp(log_kept / 2) * believed * _witnessed(stays))[options.stay]
        chance *= _role_is_right(options, context)
        return ScoredDay(list(candidates), options, with_same_spot_pairs(programme, stays, options), chance)

    def _proposals(self, day: DayStays, evidence: Evidence) -> list[Proposal]:
        """The candidates, given the evidence of each stay on its own."""
        joins = day.join_odds(self.agreements(evidence), self.weights.join)
        for at in day.links_within_stops(self.min_visit_s) if self.min_visit_s else ():
            joins[at] = _SURE_VISIT_ODDS
        silences = day.silence_features(usual_places(evidence)) if any(map(is_contested, day.stays)) else {}
        owners = {at: owners_of(features, self.weights.silence) for at, features in silences.items()}
        return DayCandidates(day, joins, owners, self.sure).proposals()

    def agreements(self, evidence: Evidence) -> list[PlaceAgreement]:
        """Return what the map says of each stay with the next."""
        scores = self.weights.position_scores(evidence.place_features) + _by_hand(evidence)
        return place_agreements(evidence.options, evidence.place_features, scores, evidence.uncharted.astype(float))

    def place_scores(self, evidence: Evidence) -> Floats:
        """Return each option's score in log-odds, with what the user has named the spot, and opening hours."""
        return self.weights.place_scores(evidence.place_features) + _by_hand(evidence)

    def continues(self, stay: Stay, following: Stay) -> bool:
        """Return whether the join model finds two stays more likely one visit than not, without the map."""
        return join_odds(features_alone(stay, following), self.weights.join) > 0

    def is_linked(self, stay: Stay, following: Stay) -> bool:
        """Return whether two stays may be one visit, or the second be unreachable or own the first's silence."""
        if is_contested(stay) and not following.way_fixes:
            owners = owners_of(silence_features(stay, own_after=1.0), self.weights.silence)
            if owners.after > max(owners.before, owners.neither):
                return True
        is_brief = all(it.roaming or it.length_s < 45 * MINUTE_S for it in (stay, following)) and stay.fixes > 2
        is_near = following.start_s - stay.end_s <= 10 * MINUTE_S and apart_m(stay, following) <= (
            300 if is_brief else 80
        )
        return is_near or was_leapt_to(following) or self.continues(stay, following)

    def likeliest_span(self, stay: Stay) -> Stay:
        """Return the stay without the silence at its end, if the user more likely spent that elsewhere."""
        is_theirs = not is_contested(stay) or owners_of(silence_features(stay), self.weights.silence).before > 0.5
        return stay if is_theirs else without_silence(stay)

    def merges(self, visit: Stay, following: Stay) -> bool:
        """Return whether the break between two visits to one place was too brief and near to count."""
        return following.start_s - visit.end_s <= 10 * MINUTE_S and excursion_m(visit, following) <= 150

    def predict_stays(self, stays: Sequence[tuple[Stay, bool]], context: ModelContext) -> list[Prediction]:
        """Return the likeliest place for each stay on its own.

        While a stay lasts its length is unknown, so each place's chance is averaged over the likely lengths.
        """
        versions = [[stay] if ended else [_lasting(stay, it) for it in _LIKELY_LENGTHS_S] for stay, ended in stays]
        context = replace(context, discovered=places_to_offer(context))
        evidence = Evidence(StayColumns([*chain.from_iterable(versions)]), context, is_day=False)
        options, predictions, first = evidence.options, [], 0
        (chance, _), is_right = options.shares(self.place_scores(evidence)), _role_is_right(options, context)
        for count in map(len, versions):
            own = options.of(first)
            shares = chance[own.start : options.of(first + count - 1).stop].reshape(count, -1).sum(axis=0) / count
            chance[own] = shares * is_right[own]
            predictions.append(prediction_of(options, chance, own.start + int(shares.argmax())))
            first += count
        return predictions

    def discover_places(self, context: ModelContext) -> list[Place]:
        """Return the home, workplace and regular spots that the history shows."""
        return discover_places(context)

    def _visit_odds(self, evidence: Evidence, crawling: Floats, fit: Floats) -> Floats:
        stays, odds = evidence.stays, stay_features(evidence, crawling, fit) @ self.weights.stay
        odds = np.clip(odds, np.where(surely_stops(evidence, crawling), 0.2, -_SURE_VISIT_ODDS), _SURE_VISIT_ODDS)
        if self.min_visit_s is None:
            return odds
        is_stop = (stays.fixes > 1) & (stays.accuracy_m < _VAGUE_M) & (stays.roaming == 0)
        return np.where(
            stays.timing.length_s < self.min_visit_s, -_SURE_VISIT_ODDS, np.where(is_stop, _SURE_VISIT_ODDS, odds)
        )


def _lasting(stay: Stay, least_s: int) -> Stay:
    return stay if stay.length_s >= least_s else stay._replace(end_s=stay.start_s + least_s)


def _by_hand(evidence: Evidence) -> Floats:
    named, closed, ruled_out = evidence.named_spots(), evidence.closed_shares(), evidence.ruled_out()
    return CLOSED_ODDS * closed + CORRECTION_ODDS * named + _NOWHERE_IN_OWN_PLACE_ODDS * ruled_out


def _role_is_right(options: PlaceOptions, context: ModelContext) -> Floats:
    """For each option, 1, or less for a discovered home or workplace that the user has not confirmed."""
    chance = np.ones(len(options))
    for place_id, role_chance in role_chances(context).items():
        if hash(place_id) not in context.history.labelled_keys:
            chance[options.key == hash(place_id)] = role_chance
    return chance


def _witnessed(stays: StayColumns) -> Floats:
    """The chance that the user did not leave unseen: during a long silence, or within the error of vague fixes."""
    stayed = 1 + _ABSENCE_CHANCE * np.expm1(-stays.longest_silence_s / _ABSENCE_S)
    return np.asarray(stayed / (1 + (stays.accuracy_m / _VAGUE_M) ** 2))
