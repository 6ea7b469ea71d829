"""Combining a day's stays with those tracked from only some of its fixes, once the rest are no longer kept.

A few late fixes must not wipe the day, while a full import should replace it.
"""

from collections.abc import Mapping, Sequence

from stream_app.assignment.candidates import Span, apart_m, outside, overlap_s
from stream_app.assignment.days import Day
from stream_app.records.stays import Stay

_COVERED_SHARE = 0.8
_SAME_PLACE_M = 100
_SAME_START_S = 120


def merge_partial_day(
    new: Day, covered: Sequence[Span], old: Day | None, neighbours: Mapping[int, Day | None]
) -> tuple[Day, dict[int, Day]]:
    """Return the day with the old stays that the new fixes do not account for, and any neighbours that this changes.

    `covered` are the spans in which the new fixes are close together.
    """

    def uncovered(row: Day | None) -> list[Stay]:
        return [stay for stay in row.stays if not _is_covered(stay, new.stays, covered)] if row else []

    own, earlier, trimmed = _with_stays(old or new, uncovered(old)), list[Stay](), {}
    for number, row in neighbours.items():
        left = uncovered(row)
        earlier += left if row and row.until_s < new.until_s else []
        # A neighbour's own stays give way when the days are linked, but a kept visit has to be taken out.
        if row and (replaced := {it.start_s for it in row.kept} - {stay.start_s for stay in left}):
            trimmed[number] = _with_stays(row, [stay for stay in row.stays if stay.start_s not in replaced])
    # Linking cuts the day before off where this day's stays begin, so none may begin before what remains of it.
    floor_s = max((stay.start_s for stay in earlier), default=0)
    gone = [stay for stay in old.stays if stay not in own.stays and stay.start_s >= floor_s] if old else []
    known = [*covered, *(stay.span for stay in new.stays)]
    remaining = [*own.stays, *earlier]
    renewed = (_twin_of(stay, gone) or _widened(stay, gone, known) for stay in new.stays)
    fitted = [it for stay in renewed for it in _fitted(stay, remaining, gone, covered)]
    stays = sorted([*own.stays, *(stay for stay in fitted if stay.start_s >= floor_s)])
    ends_as_new = not own.stays or stays[-1] != own.stays[-1]
    return Day(new.until_s, new.ongoing if ends_as_new else own.ongoing, stays, own.kept), trimmed


def _is_covered(old: Stay, new: Sequence[Stay], covered: Sequence[Span]) -> bool:
    """Return whether the new fixes account for an old stay: they are close together, or show that stay as well."""
    alike = (stay for stay in new if apart_m(old, stay) <= _SAME_PLACE_M and 2 * stay.fixes >= old.fixes)
    spans = [*covered, *(stay.span for stay in alike)]
    open_s = sum(end_s - start_s for start_s, end_s in outside(old.span, spans, shortest_s=1))
    return open_s <= (1 - _COVERED_SHARE) * old.length_s


def _twin_of(stay: Stay, replaced: Sequence[Stay]) -> Stay | None:
    """Return the old stay that had the very same fixes. Its start is the better one, as it knew the fixes before."""
    twins = (
        old
        for old in replaced
        if (old.fixes, old.lat, old.lon, old.end_s) == (stay.fixes, stay.lat, stay.lon, stay.end_s)
    )
    return next((old for old in twins if abs(old.start_s - stay.start_s) <= _SAME_START_S), None)


def _widened(stay: Stay, replaced: Sequence[Stay], known: Sequence[Span]) -> Stay:
    """Return a new stay with the start and end of the one that it replaces, where nothing new is known of that time."""
    start_s, end_s = stay.span
    for old in replaced:
        if overlap_s(old.span, stay.span) > 0 and apart_m(old, stay) <= _SAME_PLACE_M:
            if not any(from_s < stay.start_s and until_s >= old.start_s for from_s, until_s in known):
                start_s = min(start_s, old.start_s)
            if not any(until_s > stay.end_s and from_s <= old.end_s for from_s, until_s in known):
                end_s = max(end_s, old.end_s)
    return stay._replace(start_s=start_s, end_s=end_s)


def _fitted(stay: Stay, remaining: Sequence[Stay], replaced: Sequence[Stay], covered: Sequence[Span]) -> list[Stay]:
    """Return the parts of a new stay that the remaining old ones leave room for.

    One that bridges old stays has too few fixes. It counts only where it has some, or replaces a stay.
    """
    taken = [old.span for old in remaining]
    bridged = [old for old in remaining if 2 * overlap_s(old.span, stay.span) > min(old.length_s, stay.length_s)]
    goes_on = all(apart_m(old, stay) <= _SAME_PLACE_M for old in bridged) and max(taken, default=None) in [
        old.span for old in bridged
    ]
    if bridged and not goes_on:
        alike = (old.span for old in replaced if apart_m(old, stay) <= _SAME_PLACE_M)
        taken += outside(stay.span, [*alike, *(it for it in covered if it[0] < it[1])], shortest_s=1)
    return [stay._replace(start_s=start_s, end_s=end_s) for start_s, end_s in outside(stay.span, taken, shortest_s=60)]


def _with_stays(row: Day, stays: list[Stay]) -> Day:
    starts = {stay.start_s for stay in stays}
    return Day(row.until_s, row.ongoing, stays, [it for it in row.kept if it.start_s in starts])
