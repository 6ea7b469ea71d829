"""Which users need which tiles of places. It is filled from the event log, so it covers history of any origin."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from sqlite3 import Connection

from stream_app.places.tiles import Tile, tile_at
from stream_app.runtimes.server import event_log

SCAN_EVENTS = 2000

# `named` is set once the user's days in the tile have been queued to be solved with its places.
SCHEMA = """
CREATE TABLE user_tiles (
    user_id TEXT NOT NULL, south INTEGER NOT NULL, west INTEGER NOT NULL, named INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (user_id, south, west)
);
CREATE INDEX user_tiles_by_tile ON user_tiles (south, west);
CREATE INDEX user_tiles_to_name ON user_tiles (user_id, south, west) WHERE NOT named;
CREATE TABLE tile_scan AS SELECT event_id FROM origin;
"""

HasPlaces = Callable[[Sequence[float], Sequence[float]], Sequence[bool]]
"""Says for each latitude and longitude whether places are known there without a download."""


def is_behind(db: Connection) -> bool:
    """Return whether there are events that `scan` has not seen."""
    return _scanned_id(db) < event_log.last_id(db)


def scan(db: Connection, has_places: HasPlaces) -> None:
    """Note the tiles of the next SCAN_EVENTS events' visits, arrivals and departures. Call it in a transaction."""
    rows = db.execute(
        """
        SELECT id, user_id, json_extract(record, '$.lat'), json_extract(record, '$.lon') FROM (
            SELECT id, user_id, CASE WHEN kind != 'trip' AND status != 'retracted' AND json_valid(CAST(body AS TEXT))
                THEN CAST(body AS TEXT) END AS record
            FROM events WHERE id > ? ORDER BY id LIMIT ?
        )
        """,
        (_scanned_id(db), SCAN_EVENTS),
    ).fetchall()
    stays = [(user_id, lat, lon) for _, user_id, lat, lon in rows if lat is not None]
    known = has_places([lat for _, lat, _ in stays], [lon for _, _, lon in stays])
    needs = ((user_id, *tile_at(lat, lon)) for (user_id, lat, lon), has in zip(stays, known, strict=True) if not has)
    db.executemany("INSERT OR IGNORE INTO user_tiles (user_id, south, west) VALUES (?, ?, ?)", dict.fromkeys(needs))
    db.execute(
        "UPDATE tile_scan SET event_id = ?", (rows[-1][0] if len(rows) == SCAN_EVENTS else event_log.last_id(db),)
    )


def needed(db: Connection) -> list[Tile]:
    """Return the tiles that anyone needs, the latest need first, so that a phone does not wait behind an import."""
    rows = db.execute("SELECT south, west FROM user_tiles GROUP BY south, west ORDER BY max(rowid) DESC")
    return list(map(Tile._make, rows))


def to_name(db: Connection, among: Collection[Tile]) -> dict[str, list[Tile]]:
    """Return, by user, those of these tiles in which their days have yet to be solved again."""
    by_user: defaultdict[str, list[Tile]] = defaultdict(list)
    for user_id, *corner in db.execute("SELECT user_id, south, west FROM user_tiles WHERE NOT named"):
        if (tile := Tile(*corner)) in among:
            by_user[user_id].append(tile)
    return by_user


def mark_named(db: Connection, by_user: dict[str, list[Tile]]) -> None:
    """Note that what `to_name` returned has been seen to."""
    keys = ((user_id, *tile) for user_id, tiles in by_user.items() for tile in tiles)
    db.executemany("UPDATE user_tiles SET named = 1 WHERE user_id = ? AND south = ? AND west = ?", keys)


def mark_unnamed(db: Connection, tile: Tile) -> None:
    """Note that a tile is to be downloaded, perhaps anew, and then concerns all who need it."""
    db.execute("UPDATE user_tiles SET named = 0 WHERE named AND south = ? AND west = ?", tile)


def _scanned_id(db: Connection) -> int:
    return int(db.execute("SELECT event_id FROM tile_scan").fetchone()[0])
