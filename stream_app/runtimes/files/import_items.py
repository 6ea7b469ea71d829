"""Turning files into what an import sends.

The server cannot fork the file readers, since it has threads. So it runs this module as a program, which prints the
items as JSON Lines: `python -m stream_app.runtimes.files.import_items FILE OPTIONS_AS_JSON`.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import orjson

from stream_app.formats.chosen_columns import parse_columns
from stream_app.formats.read_options import ReadOptions
from stream_app.records.errors import InputError
from stream_app.records.feedback import parse_feedback
from stream_app.records.fixes import Upload, parse_track_record
from stream_app.records.rejected import Rejected
from stream_app.runtimes.files.feeds import Feeds, LineFinder, read_feeds
from stream_app.runtimes.installation import ImportItem
from stream_app.tracking.validation import usable_among

BATCH_FIXES = 5000


def import_items(feeds: Feeds, user_id: str, timezone: str | None, as_user: str | None = None) -> Iterator[ImportItem]:
    """Yield one user's verdicts and places, then their fixes as backfill, with a reject for each impossible fix.

    `timezone` goes to fixes that name none. `as_user` gives it all to another user.
    """
    owner, now_s, lines = as_user or user_id, time.time(), LineFinder(feeds, user_id)
    yield from feeds.restored(user_id, owner)
    batches: dict[tuple[str, str | None], Upload] = {}  # by sender, since the order of backfill does not matter
    for array in feeds.arrays(user_id):
        rejected: list[Rejected] = []
        usable = usable_among(array, owner, now_s, rejected)
        yield from (reject.from_source(lines.origin(orjson.loads(reject.input))) for reject in rejected)
        for run in usable.runs():
            sender = run.device_id, run.zone or timezone
            batch = batches.setdefault(sender, Upload(owner, [], *sender, backfill=True))
            batch.fixes += run.fixes
            while len(batch.fixes) >= BATCH_FIXES:
                full, batch.fixes = batch.fixes[:BATCH_FIXES], batch.fixes[BATCH_FIXES:]
                yield Upload(owner, full, *sender, backfill=True)
    yield from (batch for batch in batches.values() if batch.fixes)


def decode_line(line: bytes) -> ImportItem | str:
    """Read a line that the program printed: an item, or a note."""
    value = orjson.loads(line)
    if isinstance(value, str):
        return value
    if "points" in value and isinstance(upload := parse_track_record(value), Upload):
        return upload
    return parse_feedback(value) if "action" in value else Rejected.model_validate(value)


def _print_items(path: Path, user_id: str, timezone: str | None, options: ReadOptions) -> None:
    with read_feeds([path], options) as feeds:
        if len(feeds.users) > 1:
            raise InputError(f"the file holds {len(feeds.users):,} users; send it with `sojourn import`, or split it")
        for source in feeds.users:
            list(feeds.restored(source))  # so that a damaged export is refused before any of it is sent
            for reject in feeds.rejects():
                _print(reject.model_copy(update={"user_id": user_id}).encode())
            for item in import_items(feeds, source, timezone, user_id):
                _print(item.encode())


def _print(line: bytes) -> None:
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()


def _main(path: str, options_json: str) -> None:
    given = orjson.loads(options_json)
    user_id, timezone = given.pop("user_id"), given.pop("timezone")
    given["times_in"] = given.get("times_in") or timezone
    given["columns"] = parse_columns(given["columns"]) if given.get("columns") else {}
    try:
        options = ReadOptions(user_id, note=lambda note: _print(orjson.dumps(note)), **given)
        _print_items(Path(path), user_id, timezone, options)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    _main(*sys.argv[1:])
