"""Rebuilding a user's derived rows: for a reprocess, for new places, and after one of their rows was found damaged."""

from collections import defaultdict
from collections.abc import Iterable
from typing import cast

from stream_app.assignment.publisher import USERS_VISIT_STATES, Listed
from stream_app.assignment.user_record import DISCOVERY_DAYS, UserRecord
from stream_app.assignment.verdicts import BLOCK_DAYS, Verdict
from stream_app.places.tiles import Tile, tile_at
from stream_app.records.day_set import LAST_DAY, utc_day
from stream_app.records.exported import VerdictKind
from stream_app.records.times import zone_of_position
from stream_app.records.trips import Trip


def derive_again(record: UserRecord, first_day: int) -> None:
    """Mark all days from `first_day` on to be linked, searched for home and work, solved and routed again."""
    user = record.user
    for stale in (user.to_link, user.to_discover, user.to_solve, user.to_route):
        stale.add(first_day, LAST_DAY)
    for verdict in record.verdicts:
        if utc_day(verdict.end_s) >= first_day:
            record.spots.change_judged((), filter(None, [verdict.as_entry()]))
            record.draft_verdict(verdict)


def derive_again_in(record: UserRecord, tiles: Iterable[Tile]) -> None:
    """Mark the days that new places in these tiles bear on. This reads all of the user's days, and no verdict."""
    tiles = set(tiles)
    for day in record.user.days.between(0):
        row = record.days.get(day)
        if row and any(tile_at(stay.lat, stay.lon) in tiles for stay in row.linked):
            record.solve_again([day])
            record.user.to_discover.add(day, day + DISCOVERY_DAYS)  # a workplace may turn out to be a mapped place


def repair(record: UserRecord) -> None:
    """Rebuild what can be rebuilt from the rows that are sound. This reads all of the user's rows.

    A damaged day keeps its visits until a reprocess sends its stays again. Damaged verdicts are recovered from the
    visits that they made or retracted.
    """
    user, rows = record.user, record.rows
    user.was_repaired = True
    for day in map(int, rows.names("day/")):
        user.days.add(day)
    for day in map(int, rows.names("path/")):
        user.path_days.add(day)
    for block in map(int, rows.names("verdicts/")):
        user.verdict_blocks.add(block)
    user.has_held = bool(rows.names("held/"))
    list(record.verdicts)  # so that any damaged block is found now
    lost_blocks = {int(name.removeprefix("verdicts/")) for name in rows.damaged if name.startswith("verdicts/")}
    listed: defaultdict[int, list[Listed]] = defaultdict(list)
    for published in sorted(record.publisher.all(), key=lambda it: it.state == "rejected"):
        visit, (start_s, end_s) = published.visit, published.span
        user.top_revision = max(user.top_revision, visit.revision)
        if published.day is not None:
            listed[published.day].append(Listed(visit.visit_id, start_s, end_s))
        is_verdict = published.state in (*USERS_VISIT_STATES, "rejected")
        if (
            is_verdict
            and utc_day(start_s) // BLOCK_DAYS in lost_blocks
            and not record.verdicts.overlapping(published.span)
        ):
            kind, position = cast(VerdictKind, published.state), (visit.lat, visit.lon)
            place, zone = visit.place if kind != "rejected" else None, zone_of_position(*position)
            record.verdicts.add(Verdict(kind, start_s, end_s, visit.visit_id, place, position, zone))
    for trip in filter(None, (rows.get(f"trip/{it}", Trip) for it in rows.names("trip/"))):
        user.top_revision = max(user.top_revision, trip.revision)
    for day, visits in listed.items():
        record.publisher.put_listed(day, sorted({*visits, *(record.publisher.listed(day) or ())}))
    derive_again(record, 0)
