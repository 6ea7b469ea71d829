"""The closing count of a run, in which every fix that was read has its place."""

from collections import Counter
from collections.abc import Iterator

from stream_app.runtimes.files.feeds import Feeds
from stream_app.runtimes.files.rejects import RejectLog


def summary(feeds: Feeds, counts: Counter[str], other_rejects: RejectLog) -> Iterator[str]:
    fix_rejects = feeds.reject_log
    yield (
        f"{_some(feeds.read, 'fix', 'fixes')} read for {_some(len(feeds.users), 'user', 'users')}, "
        f"{fix_rejects.counts.total():,} rejected, {_some(counts['visits'], 'visit', 'visits')}"
    )
    yield from _by_reason(fix_rejects)
    for count, why in (
        (counts["repeated"], "repeated an earlier fix"),
        (counts["other_device"], "came from a device that the user was not carrying"),
        (feeds.read - feeds.unreadable.total() - counts["fed"], "were Google's summary of hours with recorded fixes"),
    ):
        if count:
            yield f"  {count:,} {why}"
    if other_rejects.counts:
        yield f"{_some(other_rejects.counts.total(), 'place or label', 'places or labels')} rejected"
        yield from _by_reason(other_rejects)


def _by_reason(rejects: RejectLog) -> Iterator[str]:
    for reason, count in rejects.counts.most_common():
        yield f"  {count:,} {reason}, first at {rejects.examples[reason]}"


def _some(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
