"""The `visits` and `presence` topics."""

from hashlib import blake2b
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from stream_app.records.base import Latitude, Longitude, Probability, Record
from stream_app.records.places import Place, Within

Status = Literal["ongoing", "final", "retracted"]
VisitSource = Literal["model", "user"]


def visit_id(user_id: str, key: str) -> str:
    """Return the stable id of a user's visit, as 20 hexadecimal digits.

    `key` is the time of a stay's first fix, or a label's start: never the place, which a revision may change.
    """
    return blake2b(f"{key}:{user_id}".encode(), digest_size=10).hexdigest()


class Alternative(Record):
    """Another place that the visit may have been to, with the chance that it was."""

    id: str
    name: str | None = None
    category: str | None = None
    confidence: Probability
    lat: Latitude
    lon: Longitude
    within: Within = None


BestPlace = Annotated[Place | None, Field(description="Null for a real stop where no known place fits.")]
Confidence = Annotated[Probability, Field(description="The chance that this is a visit, and to this place.")]
Alternatives = Annotated[list[Alternative], Field(description="Other places, likeliest first.")]


class Visit(Record):
    """Who was at which place, from when to when. Keep the highest revision of each visit_id."""

    schema_version: Literal[1] = 1
    visit_id: str
    revision: int = Field(ge=0)
    status: Status
    user_id: str
    start: AwareDatetime
    end: AwareDatetime
    lat: Latitude
    lon: Longitude
    place: BestPlace
    confidence: Confidence
    alternatives: Alternatives
    source: VisitSource
    optimal: bool = Field(True, description="False when the day's solve reached a limit before it proved its answer.")


class Presence(Record):
    """An arrival or departure as it happens, with the id that the visit will have if midnight keeps it."""

    schema_version: Literal[1] = 1
    event: Literal["arrived", "departed"]
    visit_id: str
    user_id: str
    start: AwareDatetime
    end: AwareDatetime | None = Field(description="Null on arrival.")
    lat: Latitude
    lon: Longitude
    place: BestPlace
    confidence: Probability = Field(description="The chance of this place, if the stay turns out to be a visit.")
    alternatives: Alternatives
