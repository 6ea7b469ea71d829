"""Options that several commands share, and the steps that they build.

A command lists the groups that it takes in `shared`, gathers their values in `**settings`, and hands those on.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from stream_app.records.errors import RecordError
from stream_app.records.times import zone_named

if TYPE_CHECKING:
    from stream_app.assignment.assigner import Assigner
    from stream_app.formats.read_options import Box, ReadOptions
    from stream_app.places.index import PlaceIndex
    from stream_app.records.places import Place
    from stream_app.tracking.tracker import Tracker

Settings = Mapping[str, Any]
F = TypeVar("F", bound=Callable[..., Any])
Option = Callable[[Any], Any]


def _checked(read: Callable[[str], object]) -> Callable[[click.Context, click.Parameter, str | None], object]:
    def callback(context: click.Context, parameter: click.Parameter, value: str | None) -> object:
        try:
            return None if value is None else read(value)
        except RecordError as error:
            raise click.BadParameter(error.detail) from None

    return callback


def _box(text: str) -> "Box":
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter("give four numbers, such as 24.8,60.1,25.2,60.3") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise click.BadParameter("the order is west, south, east, north, in degrees, with south below north")
    return west, south, east, north


def _code_page(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not a known encoding, such as cp1251 or gbk") from None
    return name


def _user_id(text: str) -> str:
    from stream_app.records.base import checked_id

    return checked_id(text.encode(errors="replace").decode(), "the user")


EXISTING = click.Path(exists=True, path_type=Path)
_ZONE = _checked(lambda name: zone_named(name).key)

_timezone = click.option(
    "--timezone",
    metavar="ZONE",
    callback=_ZONE,
    help="The users' zone, such as Europe/Paris. A record's own wins; with neither it comes from the position.",
)
_model = click.option(
    "--model", type=click.Choice(["default", "paper"]), default="default", help="Ours, or the paper's as published."
)
_encoding = click.option(
    "--encoding", metavar="NAME", callback=_checked(_code_page), help="The code page of files that are not Unicode."
)
_swapped = click.option(
    "--swapped",
    type=click.Choice(["none", "tracks", "places", "both"]),
    help="Which files have latitude and longitude the wrong way round.",
)

TRACKING: list[Option] = [_timezone, _model]
ASSIGNING: list[Option] = [
    click.option("--places", type=EXISTING, help="Places: CSV, OSM, Overpass, Overture, Foursquare or GeoJSON."),
    click.option("--personal-places", type=EXISTING, help="Users' own places, such as home and work: CSV."),
    click.option(
        "--bbox", metavar="W,S,E,N", callback=_checked(_box), help="Load only the --places within these degrees."
    ),
    _model,
    click.option(
        "--weights",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Weights fitted on your own labels, instead of the shipped ones.",
    ),
    _encoding,
    _swapped,
]
TRACK_FILES: list[Option] = [
    click.option(
        "--user",
        metavar="ID",
        callback=_checked(_user_id),
        help="The user of files that name none; else the file's name.",
    ),
    _timezone,
    click.option(
        "--times-in", metavar="ZONE", callback=_ZONE, help="The zone of times written without one; else --timezone."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/26."),
    _encoding,
    _swapped,
]
tracks_argument = click.argument(
    "tracks", nargs=-1, required=True, type=click.Path(exists=True, allow_dash=True, path_type=Path)
)


def shared(*groups: Sequence[Option]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(dict.fromkeys(option for group in groups for option in group)):
            command = option(command)
        return command

    return decorate


def print_note(text: str) -> None:
    from stream_app.formats.visits.terminal import printable

    print(f"Note: {printable(text)}", file=sys.stderr)


def reading(settings: Settings) -> "ReadOptions":
    from stream_app.formats.read_options import ReadOptions

    given: dict[str, Any] = {name: settings.get(name) for name in ("user", "date_order", "encoding", "swapped", "bbox")}
    return ReadOptions(**given, times_in=settings.get("times_in") or settings.get("timezone"), note=print_note)


def build_tracker(settings: Settings, **extra: Any) -> "Tracker":
    """`extra` goes to the Tracker as it is."""
    from stream_app.tracking.tracker import Tracker

    return Tracker(detector=settings["model"], timezone=settings["timezone"], **extra)


def build_assigner(settings: Settings) -> "Assigner":
    how = reading(settings)
    return assigner_of(settings, build_index(settings, how), personal_places(settings, how))


def build_index(settings: Settings, how: "ReadOptions") -> "PlaceIndex":
    from stream_app.formats.places.reader import read_places
    from stream_app.places.index import PlaceIndex

    return PlaceIndex(read_places(settings["places"], how) if settings["places"] else ())


def personal_places(settings: Settings, how: "ReadOptions") -> "dict[str, list[Place]]":
    from stream_app.formats.places.reader import read_personal_places

    return read_personal_places(settings["personal_places"], how) if settings["personal_places"] else {}


def assigner_of(settings: Settings, index: "PlaceIndex", personal: "Mapping[str, Sequence[Place]]") -> "Assigner":
    from stream_app.assignment.assigner import Assigner

    return Assigner(index, personal, model=settings["model"], weights=settings["weights"])
