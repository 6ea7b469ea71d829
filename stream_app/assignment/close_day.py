"""Turns a closed day's stays into visits. Closing the same day again replaces what the earlier close added."""

from collections.abc import Callable
from itertools import chain

from stream_app.assignment.candidates import Span, apart_m, join_stays, outside, overlap_s
from stream_app.assignment.choose_visits import choose_visits
from stream_app.assignment.history import VERDICT_KINDS, VISIT_KINDS, History, HistoryEntry
from stream_app.assignment.models.interface import Candidate, Model, ModelContext, Prediction
from stream_app.assignment.publisher import VisitPublisher
from stream_app.assignment.user_model import UserModel
from stream_app.assignment.verdicts import extend_verdict
from stream_app.records.day_sessions import DaySession
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

MAX_CARRIED_STAYS = 12
_CARRY_S = 30 * MINUTE_S
_CARRY_M = 400
_ASSUMED_REST_S = 30 * MINUTE_S


def close_day(
    publisher: VisitPublisher,
    session: DaySession,
    model: Model,
    context_of: Callable[[History], ModelContext],
    labelled_span: Span | None,
) -> bool:
    """Publish the visits of a day, and return whether the solve was proven optimal.

    Within `labelled_span`, only labels are visits.
    """
    user, day = publisher.model, session.day.isoformat()
    stays = _with_carried(user, session)
    since_s = stays[0].start_s if stays else float("inf")
    open_end_s = stays[-1].end_s if session.ongoing and session.stays else None
    replaced = {
        entry.visit_id: entry
        for entry in user.history.values()
        if entry.kind in ("predicted", "dropped") and (entry.day == day or entry.start_s >= since_s)
    }
    taken = _taken_spans(publisher, stays, replaced, model, open_end_s)
    if labelled_span:
        _reject_unlabelled(publisher, stays, labelled_span, taken)
        taken.append(labelled_span)
    runs = _free_runs(stays, taken)
    free = list(chain.from_iterable(runs))

    visits: list[tuple[Candidate, Prediction]] = []
    optimal = True
    if free:
        history = History((entry for entry in user.history.values() if entry.visit_id not in replaced), user.places)
        if free[-1].end_s == open_end_s:
            runs[-1] = [*runs[-1][:-1], _prolonged(free[-1], int(session.until.timestamp()))]
        visits, optimal = choose_visits(runs, context_of(history), model)

    written = set()
    for candidate, prediction in visits:
        stay = candidate.stay
        if candidate.last == len(free) - 1:
            stay = stay._replace(end_s=min(stay.end_s, free[-1].end_s))  # without what was only assumed
        entry = _own_entry(user, HistoryEntry.of(user.user_id, stay, "predicted", day, stay.end_s == open_end_s))
        publisher.publish(entry, prediction, optimal)
        written.add(entry.visit_id)
    kept = {at for candidate, _ in visits for at in range(candidate.first, candidate.last + 1)}
    for stay in (stay for at, stay in enumerate(free) if at not in kept):
        entry = _own_entry(user, HistoryEntry.of(user.user_id, stay, "dropped", day))
        if entry.visit_id not in written:
            publisher.set_aside(entry)
            written.add(entry.visit_id)
    for entry in replaced.values():
        if entry.visit_id not in written and user.history[entry.visit_id].kind not in VERDICT_KINDS:
            publisher.set_aside(entry._replace(kind="withdrawn"))
    user.carried_out = _last_visits_stays(user, stays)
    return optimal


def _with_carried(user: UserModel, session: DaySession) -> list[Stay]:
    """The session's stays, after those of yesterday's last visit if that may be running on."""
    if (day := session.day.isoformat()) != user.day:
        user.day, user.carried_in, user.carries_on = day, user.carried_out, False
        user.trim()
    stays = sorted(Stay.of(stay) for stay in session.stays)
    if stays and user.carried_in:
        last, first = user.carried_in[-1], stays[0]
        user.carries_on |= first.start_s - last.end_s <= _CARRY_S and apart_m(last, first) <= _CARRY_M
    if not user.carries_on:
        return stays
    return [stay for stay in user.carried_in if not stays or stay.end_s <= stays[0].start_s] + stays


def _taken_spans(
    publisher: VisitPublisher,
    stays: list[Stay],
    replaced: dict[str, HistoryEntry],
    model: Model,
    open_end_s: int | None,
) -> list[Span]:
    """The time that is not the solver's to fill: the user's verdicts, and visits of earlier days."""
    if not stays:
        return []
    from_s, until_s = stays[0].start_s, max(stay.end_s for stay in stays)
    settled = [
        entry
        for entry in publisher.model.history.values()
        if entry.end_s > from_s and entry.kind in VISIT_KINDS | VERDICT_KINDS and entry.visit_id not in replaced
    ]
    settled.sort(key=lambda entry: entry.span)
    taken = []
    for at, entry in enumerate(settled):
        if entry.kind in VERDICT_KINDS and entry.start_s < until_s:
            next_start_s = min((it.start_s for it in settled[at + 1 :] if it.kind in VISIT_KINDS), default=until_s)
            entry = extend_verdict(publisher, entry, stays, model, next_start_s, open_end_s)
        taken.append(entry.span)
    return taken


def _reject_unlabelled(publisher: VisitPublisher, stays: list[Stay], labelled_span: Span, taken: list[Span]) -> None:
    from_s, until_s = labelled_span
    for stay in stays:
        inside = from_s <= stay.start_s and stay.end_s <= until_s
        if inside and 2 * sum(max(0, overlap_s(stay.span, span)) for span in taken) < stay.length_s:
            entry = HistoryEntry.of(publisher.model.user_id, stay, "rejected")
            if entry.visit_id not in publisher.model.history:
                publisher.set_aside(entry)


def _free_runs(stays: list[Stay], taken: list[Span]) -> list[list[Stay]]:
    """What is left of the stays, broken wherever taken time lies between two."""
    runs: list[list[Stay]] = []
    pieces = (stay._replace(start_s=start, end_s=end) for stay in stays for start, end in outside(stay.span, taken))
    for piece in sorted(pieces):
        if not runs or any(overlap_s((runs[-1][-1].end_s, piece.start_s), span) > 0 for span in taken):
            runs.append([])
        runs[-1].append(piece)
    return runs


def _prolonged(stay: Stay, until_s: int) -> Stay:
    """Extend an ongoing stay toward `until_s`.

    A phone that falls silent once it is still shows only the start of a stay.
    """
    extra_s = max(0, min(until_s - stay.end_s, _ASSUMED_REST_S))
    return stay._replace(end_s=stay.end_s + extra_s, silent_s=stay.silent_s + extra_s)


def _own_entry(user: UserModel, entry: HistoryEntry) -> HistoryEntry:
    """Return the entry under an id that no verdict holds.

    A label may have taken over the id of this start and moved elsewhere.
    """
    while (holder := user.history.get(entry.visit_id)) and holder.kind in VERDICT_KINDS:
        entry = entry.renamed(user.user_id)
    return entry


def _last_visits_stays(user: UserModel, stays: list[Stay]) -> list[Stay]:
    if not stays:
        return []
    last = stays[-1]
    holding = (it for it in user.history.values() if it.end_s >= last.end_s > it.start_s and it.kind != "withdrawn")
    start_s = min((entry.start_s for entry in holding), default=last.start_s)
    carried = [stay for stay in stays if stay.start_s >= min(start_s, last.start_s)]
    if len(carried) > MAX_CARRIED_STAYS:
        carried = [join_stays(carried[: 1 - MAX_CARRIED_STAYS]), *carried[1 - MAX_CARRIED_STAYS :]]
    return carried
