"""The groups of options that several commands share, and the objects built from them."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

from stream_app.cli.option_groups import Decorator
from stream_app.cli.server_options import DEFAULT_GRACE_S
from stream_app.formats.chosen_columns import ChosenColumns, parse_columns
from stream_app.records.errors import RecordError
from stream_app.records.times import zone_named

if TYPE_CHECKING:
    from stream_app.assignment.assigner import Assigner
    from stream_app.formats.read_options import Box, DateOrder, ReadOptions, Swapped
    from stream_app.places.index import PlaceIndex
    from stream_app.records.places import Place, PlaceRow
    from stream_app.runtimes.fetching.given_places import GivenPlaces
    from stream_app.tracking.tracker import Tracker


def _parsed_by(parse: Callable[[str], object]) -> Callable[[click.Context, click.Parameter, str | None], object]:
    """Make a click callback that parses an option's text, and reports a RecordError as bad usage."""

    def callback(context: click.Context, parameter: click.Parameter, value: str | None) -> object:
        try:
            return None if value is None else parse(value)
        except RecordError as error:
            raise click.BadParameter(error.detail) from None

    return callback


def _parse_box(text: str) -> "Box":
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter("give four numbers, such as 24.8,60.1,25.2,60.3") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise click.BadParameter("the order is west, south, east, north, in degrees, with south below north")
    return west, south, east, north


def _parse_encoding(name: str) -> str:
    from stream_app.formats.read_options import checked_encoding

    return checked_encoding(name)


def _parse_user_id(text: str) -> str:
    from stream_app.records.base import checked_id

    return checked_id(text.encode(errors="replace").decode(), "the user")


def user_option(help_text: str) -> Decorator:
    """Return a --user option that checks the id."""
    return click.option("--user", metavar="ID", callback=_parsed_by(_parse_user_id), help=help_text)


def box_option(help_text: str) -> Decorator:
    """Return a --bbox option that checks the box."""
    return click.option("--bbox", metavar="W,S,E,N", callback=_parsed_by(_parse_box), help=help_text)


EXISTING_PATH = click.Path(exists=True, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_zone_callback = _parsed_by(lambda name: zone_named(name).key)

_timezone = click.option(
    "--timezone",
    metavar="ZONE",
    callback=_zone_callback,
    help="The users' zone, such as Europe/Paris. A record's own wins; with neither it comes from the position.",
)
_model = click.option(
    "--model", type=click.Choice(["default", "paper"]), default="default", help="Ours, or the paper's as published."
)
_min_visit = click.option(
    "--min-visit",
    metavar="SECONDS",
    type=click.IntRange(10, 86_400),
    help="Every stop this long is a visit, waits included, and none shorter. For fleets.",
)
_encoding = click.option(
    "--encoding",
    metavar="NAME",
    callback=_parsed_by(_parse_encoding),
    help="The code page of files that are not Unicode.",
)
_swapped = click.option(
    "--swapped",
    type=click.Choice(["none", "tracks", "places", "both"]),
    help="Which files have latitude and longitude the wrong way round.",
)
_places = click.option(
    "--places", type=EXISTING_PATH, help="Places: CSV, OSM, Overpass, Overture, Foursquare or GeoJSON."
)
_personal_places = click.option(
    "--personal-places", type=EXISTING_PATH, help="Users' own places, such as home and work: CSV."
)
_bbox = box_option("Load only the --places within these degrees.")
_weights = click.option(
    "--weights", type=EXISTING_FILE, help="Weights fitted on your own labels, instead of the shipped ones."
)
_user = user_option("The user of files that name none; else the file's name.")
_times_in = click.option(
    "--times-in",
    metavar="ZONE",
    callback=_zone_callback,
    help="The zone of times written without one; else --timezone.",
)
_date_order = click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/26."
)

columns_option = click.option(
    "--columns",
    metavar="FIELD=COLUMN,...",
    callback=_parsed_by(parse_columns),
    help="Where the fields of a fix are, by name, dotted path or position from 1: user_id=van,time=gps.ts,lat=3.",
)
partial_labels_option = click.option(
    "--partial-labels", is_flag=True, help="The labels leave some visits out, so stays between them may be visits too."
)
tracks_argument = click.argument(
    "tracks", nargs=-1, required=True, type=click.Path(exists=True, allow_dash=True, path_type=Path)
)


@dataclass(frozen=True)
class TrackerOptions:
    """The options that set up stay detection."""

    timezone: Annotated[str | None, _timezone]
    model: Annotated[str, _model]
    min_visit: Annotated[int | None, _min_visit]

    def build_tracker(self, grace_s: float = DEFAULT_GRACE_S, keep_days: float | None = None) -> "Tracker":
        """Build the tracker for the chosen model and time zone."""
        from stream_app.tracking.tracker import Tracker

        return Tracker(self.model, self.timezone, grace_s, keep_days, self.min_visit)


@dataclass(frozen=True)
class AssignerOptions:
    """The options that name the places, and the model that assigns stays to them."""

    places: Annotated[Path | None, _places]
    personal_places: Annotated[Path | None, _personal_places]
    bbox: Annotated["Box | None", _bbox]
    model: Annotated[str, _model]
    min_visit: Annotated[int | None, _min_visit]
    weights: Annotated[Path | None, _weights]
    encoding: Annotated[str | None, _encoding]
    swapped: Annotated["Swapped | None", _swapped]

    def read_options(self) -> "ReadOptions":
        """Return the options for reading the files of places. Notes go to standard error."""
        from stream_app.formats.read_options import ReadOptions

        return ReadOptions(encoding=self.encoding, swapped=self.swapped, bbox=self.bbox, note=print_note)

    def read_places(self, read_options: "ReadOptions") -> "Iterable[PlaceRow]":
        """Read the rows of --places, which are none if the option was not given."""
        from stream_app.formats.places.reader import read_places

        return read_places(self.places, read_options) if self.places else ()

    def load_places(self, read_options: "ReadOptions") -> "PlaceIndex":
        """Read --places into an index."""
        from stream_app.places.index import PlaceIndex

        return PlaceIndex(self.read_places(read_options))

    def load_personal_places(self, read_options: "ReadOptions") -> "dict[str, list[Place]]":
        """Read --personal-places, and return each user's places by user id."""
        from stream_app.formats.places.reader import read_personal_places

        return read_personal_places(self.personal_places, read_options) if self.personal_places else {}

    def build_assigner(self, index: "PlaceIndex", personal: "Mapping[str, Sequence[Place]]") -> "Assigner":
        """Build the assigner for the chosen model and weights, over places that are already loaded."""
        from stream_app.assignment.assigner import Assigner

        return Assigner(index, personal, self.model, self.weights, self.min_visit)

    def files(self) -> list[Path | None]:
        """Return the files and folders that `load_assigner` reads."""
        return [self.places, self.personal_places, self.weights]

    def load_assigner(self, read_options: "ReadOptions") -> "Assigner":
        """Read both files of places, and build the assigner over them."""
        return self.build_assigner(self.load_places(read_options), self.load_personal_places(read_options))

    def load_given_places(self, read_options: "ReadOptions") -> "GivenPlaces":
        """Read what `load_assigner` reads, for downloaded places to be added to."""
        from stream_app.places.index import PlaceIndex
        from stream_app.runtimes.fetching.given_places import GivenPlaces

        assigner = self.build_assigner(PlaceIndex(), self.load_personal_places(read_options))
        return GivenPlaces(self.read_places(read_options), assigner)


@dataclass(frozen=True)
class TrackFileOptions:
    """The options that say how to read files of fixes."""

    user: Annotated[str | None, _user]
    columns: Annotated[ChosenColumns | None, columns_option]
    timezone: Annotated[str | None, _timezone]
    times_in: Annotated[str | None, _times_in]
    date_order: Annotated["DateOrder | None", _date_order]
    encoding: Annotated[str | None, _encoding]
    swapped: Annotated["Swapped | None", _swapped]

    def read_options(self) -> "ReadOptions":
        """Return the options for the file readers. Notes go to standard error."""
        from stream_app.formats.read_options import ReadOptions

        return ReadOptions(
            user=self.user,
            columns=self.columns or {},
            times_in=self.times_in or self.timezone,
            date_order=self.date_order,
            encoding=self.encoding,
            swapped=self.swapped,
            note=print_note,
        )


def print_note(text: str) -> None:
    """Print a note to standard error, made safe for a terminal."""
    from stream_app.formats.plain_text import printable

    print(f"Note: {printable(text)}", file=sys.stderr)
