"""Reads one track file into the spool. It runs in a worker, and answers in JSON."""

from collections.abc import Callable
from dataclasses import replace

import orjson

from stream_app.formats.each_file import pass_over, unusable
from stream_app.formats.reading import Reading, WrongKindError
from stream_app.formats.sources import Source
from stream_app.formats.tracks import read_track
from stream_app.records.errors import InputError
from stream_app.runtimes.files.pages import PageWriter
from stream_app.runtimes.files.rejects import RejectLog
from stream_app.runtimes.files.spool import Spool

HOPELESS_AFTER_ROWS = 100_000


def spool_track(source: Source, reading: Reading, spool: Spool, on_progress: Callable[[int], None]) -> bytes:
    notes: list[str] = []
    rejects, writer, fixes = RejectLog(spool), PageWriter(spool), 0
    reading = replace(reading, note=notes.append, on_rejected=rejects.add)
    try:
        for chunk in read_track(replace(source, on_progress=on_progress), reading):
            if len(chunk.rows):
                writer.add(chunk)
                fixes += len(chunk.rows)
            elif not fixes and rejects.counts.total() > HOPELESS_AFTER_ROWS:
                break
    except WrongKindError as error:
        return orjson.dumps({"passed_over": pass_over(source, error)})
    if not fixes and rejects.counts:
        problem = unusable(next(iter(rejects.examples.values())))
        if len(source.parts) == 1:
            raise InputError(problem)
        notes.append(problem)
    pages = writer.finish().tobytes()
    return orjson.dumps(
        {
            "pages": [spool.append(pages), len(pages)],
            "senders": list(map(tuple, writer.senders)),
            "users": list(writer.users),
            "rejects": rejects.export(),
            "notes": notes,
        }
    )
