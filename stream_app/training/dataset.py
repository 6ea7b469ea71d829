"""A benchmark folder: tracks/, places.csv and labels.csv, perhaps with personal_places.csv, truth.csv, checkins.csv.

If there is a places.geojson, it is read in place of places.csv.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from stream_app.formats.checkins import CheckIn, read_checkins
from stream_app.formats.labels import read_labels
from stream_app.formats.places.reader import read_personal_places, read_places
from stream_app.formats.read_options import ReadOptions
from stream_app.records.errors import InputError
from stream_app.records.feedback import Label
from stream_app.records.places import PlaceRow
from stream_app.runtimes.files.feeds import read_feeds
from stream_app.training.labelled_days import Person


@dataclass(frozen=True)
class Dataset:
    """The places, labelled people and check-ins that fitting and evaluation work on."""

    places: list[PlaceRow]
    people: list[Person]
    timezone: str | None = None
    checkins: Sequence[CheckIn] = ()
    is_partial: bool = False
    """The labels leave some visits out."""
    is_generated: bool = False

    @classmethod
    def read(cls, folder: Path, options: ReadOptions, timezone: str | None = None, is_partial: bool = False) -> Self:
        """Read a benchmark folder. Raises InputError if a required file is missing, or no labelled user has fixes."""
        places = "places.geojson" if (folder / "places.geojson").exists() else "places.csv"
        for name in ("tracks", places, "labels.csv"):
            if not (folder / name).exists():
                raise InputError(f"{folder} has no {name}: a benchmark folder holds tracks/, places.csv and labels.csv")

        def labels_by_user(path: Path) -> dict[str, list[Label]]:
            return {user: it.labels for user, it in read_labels(path, options).items()} if path.exists() else {}

        labels, truth = labels_by_user(folder / "labels.csv"), labels_by_user(folder / "truth.csv")
        own = folder / "personal_places.csv"
        personal = read_personal_places(own, options) if own.exists() else {}
        with read_feeds([folder / "tracks"], options) as feeds:
            people = [
                Person(
                    user, list(feeds.uploads(user)), personal.get(user, []), labels.get(user, []), truth.get(user, [])
                )
                for user in feeds.users
                if user in labels or user in truth
            ]
        if not people:
            raise InputError(f"no user in {folder / 'labels.csv'} has fixes in {folder / 'tracks'}")
        checkins = [it for path in sorted(folder.glob("checkins.csv*")) for it in read_checkins(path, options)]
        return cls(list(read_places(folder / places, options)), people, timezone, checkins, is_partial)
