"""Where stays and verdicts meet: a label's position, a verdict's growth, and which stays count as rejected."""

from itertools import takewhile

from stream_app.assignment.candidates import join_stays, may_be_spike, overlap_s, recentre
from stream_app.assignment.days import DayRows
from stream_app.assignment.history import HistoryEntry, Kind
from stream_app.assignment.models.interface import Model
from stream_app.assignment.verdicts import Verdict, VerdictTimeline
from stream_app.records.exported import MAX_VERDICT_DAYS
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, HOUR_S

NEAR_IN_TIME_S = 12 * HOUR_S


def locate_label(label: Verdict, days: DayRows) -> Verdict:
    """Return the label at the position where the user stood, if any stay shows that and it is not pinned.

    A label with no place and no such stay takes the position of the stay nearest in time.
    """
    margin_s = 0 if label.place else NEAR_IN_TIME_S
    later = days.stays_from(label.start_s - margin_s)
    stays = list(takewhile(lambda stay: stay.start_s < label.end_s + margin_s, later))
    centre = recentre(label.span, stays)
    if centre is None and label.place is None:
        centre = max(stays, key=lambda stay: overlap_s(stay.span, label.span), default=None)
    if centre is None:
        return label
    position = label.position if label.is_pinned else (centre.lat, centre.lon)
    return label._replace(position=position, timezone=centre.timezone)


def grow_verdict(verdict: Verdict, days: DayRows, timeline: VerdictTimeline, model: Model) -> Verdict:
    """Return a verdict on an ongoing visit, lasting as long as that visit's stays do, up to the next verdict."""
    from_s, last, strays = verdict.grows_from_s or verdict.end_s, None, 0
    for stay in days.stays_from(from_s):
        if model.continues(last, stay) if last else stay.start_s < from_s:
            last, strays = stay, 0
        elif last and may_be_spike(stay) and strays < 2:
            strays += 1
        else:
            break
    end_s = min(
        max(from_s, model.likeliest_span(last).end_s) if last else from_s, verdict.start_s + MAX_VERDICT_DAYS * DAY_S
    )
    following = (it.start_s for it in timeline.overlapping((from_s, end_s + 1)) if it.start_s > verdict.start_s)
    return verdict._replace(end_s=min(end_s, next(following, end_s)))


def history_entries(stays: list[Stay], timeline: VerdictTimeline, model: Model) -> list[HistoryEntry]:
    """Return a day's stays for the history, less those under a label, which has an entry of its own.

    They are joined without a solve, so that no solve feeds another and any day can be solved on its own.
    """
    verdicts = timeline.overlapping((stays[0].start_s, stays[-1].end_s)) if stays else []
    groups: list[tuple[Kind, list[Stay]]] = []
    for stay in stays:
        kind = _kind_of(stay, verdicts)
        if groups and (group := groups[-1])[0] == kind and model.continues(group[1][-1], stay):
            group[1].append(stay)
        else:
            groups.append((kind, [stay]))
    return [
        HistoryEntry.of(model.likeliest_span(join_stays(parts)), kind) for kind, parts in groups if kind != "labelled"
    ]


def _kind_of(stay: Stay, verdicts: list[Verdict]) -> Kind:
    labelled_s = rejected_s = 0
    for verdict in verdicts:
        if verdict.start_s < stay.end_s and stay.start_s < verdict.end_s:
            shared_s = overlap_s(verdict.span, stay.span)
            labelled_s += shared_s * verdict.is_visit
            rejected_s += shared_s * (not verdict.is_visit)
    if 2 * (labelled_s + rejected_s) <= stay.length_s:
        return "unlabelled"
    return "rejected" if rejected_s > labelled_s else "labelled"
