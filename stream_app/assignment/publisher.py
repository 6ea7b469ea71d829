"""Changes to a user's history, and the visit records that they call for."""

from hashlib import blake2b

import orjson

from stream_app.assignment.history import VERDICT_KINDS, VISIT_KINDS, HistoryEntry
from stream_app.assignment.models.interface import Prediction
from stream_app.assignment.user_model import UserModel
from stream_app.records.places import Place
from stream_app.records.times import local_time
from stream_app.records.visits import Status, Visit


class VisitPublisher:
    """Writes entries to a user's history, and collects the visit records to publish.

    A record goes out only when its content differs from the last one's.
    """

    def __init__(self, model: UserModel) -> None:
        self.model = model
        self._visits: list[Visit] = []

    def visits(self) -> list[Visit]:
        """Return the records collected so far: retractions first, and then by start.

        That way a consumer does not see a visit beside the one that it replaces.
        """
        return sorted(self._visits, key=lambda visit: (visit.status != "retracted", visit.start))

    def publish_verdict(self, entry: HistoryEntry, place: Place | None) -> None:
        """Publish a visit whose place the user gave, with confidence 1."""
        self.publish(entry, Prediction(place, 1.0, []))

    def publish(self, entry: HistoryEntry, prediction: Prediction, optimal: bool = True) -> None:
        """Store a visit with its place, and collect a new revision of it if anything changed."""
        assert entry.kind in VISIT_KINDS
        if prediction.place:
            self.model.places[prediction.place.id] = prediction.place
        entry = entry._replace(
            place_id=prediction.place.id if prediction.place else None, confidence=prediction.confidence
        )
        self._send(entry, prediction, "ongoing" if entry.ongoing else "final", optimal)

    def set_aside(self, entry: HistoryEntry) -> None:
        """Remember an entry that is no visit, and retract it if it was one."""
        assert entry.kind not in VISIT_KINDS
        history = self.model.history
        before = history.get(entry.visit_id)
        revision = before.revision if before else -1
        if before and before.digest:
            last = before._replace(kind=entry.kind)
            self._send(last, Prediction(self.place_of(before), 0.0, []), "retracted")
            revision += 1
        if entry.kind == "withdrawn" and revision < 0:
            history.pop(entry.visit_id, None)
        else:
            history[entry.visit_id] = entry._replace(revision=revision, digest="")

    def place_of(self, entry: HistoryEntry) -> Place | None:
        """Return the place that an entry names, if any."""
        return self.model.places.get(entry.place_id or "")

    def _send(self, entry: HistoryEntry, prediction: Prediction, status: Status, optimal: bool = True) -> None:
        before = self.model.history.get(entry.visit_id)
        revision = before.revision if before else -1
        by_user = entry.kind in VERDICT_KINDS
        when_and_where = (entry.start_s, entry.end_s, entry.lat, entry.lon, entry.timezone)
        # Digests are stored: a change in this content or its order would publish every visit again.
        content = (when_and_where, prediction, status, by_user, optimal)
        digest = blake2b(orjson.dumps(content, default=_plain), digest_size=6).hexdigest()
        if not before or before.digest != digest:
            revision += 1
            visit = Visit(
                visit_id=entry.visit_id,
                revision=revision,
                status=status,
                user_id=self.model.user_id,
                start=local_time(entry.start_s, entry.timezone),
                end=local_time(entry.end_s, entry.timezone),
                lat=entry.lat,
                lon=entry.lon,
                place=prediction.place,
                confidence=prediction.confidence,
                alternatives=prediction.alternatives,
                source="user" if by_user else "model",
                optimal=optimal,
            )
            self._visits.append(visit)
        self.model.history[entry.visit_id] = entry._replace(revision=revision, digest=digest)


def _plain(value: object) -> object:
    return tuple(value) if isinstance(value, tuple) else vars(value)
