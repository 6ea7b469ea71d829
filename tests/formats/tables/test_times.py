import pytest

from stream_app.formats import text
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, track_in

AFTERNOON_S = NOON_S + 5400  # 13:30 UTC, and 14:30 in Paris
PARIS = {"times_in": "Europe/Paris"}


def track_of(folder, cells, header="time", **options):
    return track_in(folder, f"{header}\tlat\tlon\n" + "".join(f"{cell}\t48.85\t2.35\n" for cell in cells), **options)


def times_of(*arguments, **options):
    return [time_s for time_s, *_ in track_of(*arguments, **options).fixes]


@pytest.mark.parametrize(
    "cell",
    [
        *("1773495000", "1773495000.0", "1773495000000", "1773495000000000", "1773495000000000000", "1,773,495,000"),
        *("2026-03-14T13:30:00Z", "2026-03-14t13:30:00z", "2026-03-14 09:30:00-0400", "2026-03-14 13:30:00 UTC"),
        *("2026-03-14 14:30:00.000 +01", "20260314T133000Z", "Sat, 14 Mar 2026 13:30:00 GMT", "14/03/2026 1:30 PM Z"),
        "Sat Mar 14 2026 08:30:00 GMT-0500 (Central Daylight Time)",
    ],
)
def test_times_that_need_no_option(tmp_path, cell):
    assert times_of(tmp_path, [cell]) == times_of(tmp_path, [cell], times_in="Asia/Tokyo") == [AFTERNOON_S]


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-14 14:30", "2026/3/14 14:30:00", "14.03.2026 14:30", "14.3.26 14.30.00", "3/14/26 2:30 p.m."),
        *("14-Mar-26 14:30", "March 14th, 2026 at 2:30 PM", "20260314143000", "202603141430", "46095.6041666667"),
        *("2026年3月14日 14:30", "14:30 14/03/2026", "Sat Mar 14 14:30:00 2026"),
    ],
)
def test_local_times_need_a_zone(tmp_path, cell):
    with pytest.raises(InputError, match=r"track:2: .*no time zone.*--timezone.*--times-in UTC"):
        times_of(tmp_path, [cell])
    assert times_of(tmp_path, [cell], **PARIS) == [AFTERNOON_S]


@pytest.mark.parametrize("day", ["2026-03-14", "14/03/2026", "46095", "2026-03-14 00:00:00", "20260314"])
def test_date_and_time_in_two_columns(tmp_path, day):
    assert times_of(tmp_path, [f"{day}\t2:30:00 PM"], "Date\tTime", **PARIS) == [AFTERNOON_S]


def test_the_file_may_give_the_zone_itself(tmp_path):
    assert times_of(tmp_path, ["2026-03-14 13:30"], "Time (UTC)", **PARIS) == [AFTERNOON_S]
    track = track_of(tmp_path, ["2026-03-14 22:30\tAsia/Tokyo"], "time\ttimezone", **PARIS)
    assert (track.fixes[0][0], track.senders[0].timezone) == (AFTERNOON_S, "Asia/Tokyo")
    track = track_of(tmp_path, ["1773495000\t-240", "2026-03-14 09:30\t-240"], "time\ttz", **PARIS)
    assert (track.fixes[0][0], track.rejected_lines) == (AFTERNOON_S, [(3, "bad_timezone")])


@pytest.mark.parametrize(
    "cell",
    [
        *("", "0", "2026-03-14", "2026-02-30 10:00Z", "2026-03-14 25:00Z", "14/03/2026 13:30 PM", "31/31/2026 10:00"),
        *("2026-03-14 14:30 CST", "9999-12-31T23:59:59Z", "0001-01-01 00:00", "inf", "9" * 400, "2026-03-14 14:30"),
    ],
    ids=lambda cell: cell[:30],
)
def test_one_bad_time_is_one_reject(tmp_path, cell):
    track = track_of(tmp_path, ["1773495000", cell])
    assert (len(track.fixes), track.rejected_lines) == (1, [(3, "bad_time")])


def test_day_or_month_first_is_never_guessed(tmp_path):
    cells = ["03/03/2026 12:00Z", "03/04/2026 12:00Z"]
    with pytest.raises(InputError, match=r"track:3: .*03/04/2026.*--date-order"):
        times_of(tmp_path, cells)
    assert times_of(tmp_path, cells, date_order="mdy")[1] == NOON_S - 10 * 86_400
    assert times_of(tmp_path, cells, date_order="dmy")[1] == NOON_S + 20 * 86_400


def test_a_short_year_could_come_first(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        times_of(tmp_path, ["26-03-14 12:00Z"])
    assert times_of(tmp_path, ["26-03-14 12:00Z"], date_order="ymd") == [NOON_S]


def test_a_date_much_further_on_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    assert times_of(tmp_path, ["04/03/2026 12:00Z"] * 50 + ["14/03/2026 12:00Z"])[0] == NOON_S - 10 * 86_400


def test_a_file_with_both_orders_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2 has the day first and line 4 the month"):
        times_of(tmp_path, ["14/03/2026 12:00Z", "04/03/2026 12:00Z", "03/15/2026 12:00Z"])


def test_epoch_times_that_a_spreadsheet_rounded_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"track:2: .*lost its last digits"):
        times_of(tmp_path, ["1.77349E+12"])


@pytest.mark.parametrize("direction", [1, -1])
def test_row_order_tells_apart_the_hour_that_clocks_repeat(tmp_path, direction):
    clocks = ["01:50", "02:10", "02:30", "02:50", "02:10", "02:30", "02:50", "03:10"][::direction]
    track = track_of(tmp_path, [f"2026-10-25 {clock}" for clock in clocks], **PARIS)
    times_s = [time_s for time_s, *_ in track.fixes]
    assert [time_s - times_s[0] for time_s in times_s] == [direction * 1200 * step for step in range(8)]
    assert "clocks went back" in track.notes[0]


def test_a_time_that_clocks_skipped_is_rejected(tmp_path):
    assert track_of(tmp_path, ["2026-03-29 02:30"], **PARIS).rejected_lines == [(2, "bad_time")]
