"""The usual spellings of a date and time."""

import re
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache

from stream_app.formats.read_options import DateOrder
from stream_app.records.times import DAY_S

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(z\b|utc|gmt)?\s*(?:([+-])(\d{1,2}):?(\d\d)?(?!\d))?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[\st])(\d{1,2})\.(\d\d)(?:\.(\d\d))?(?=$|z|\s*[+-]\d|\s*[ap]m)")
_MIDNIGHT = re.compile(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_NUMERIC = re.compile(
    r"(?P<first>\d{1,4})\s*(?P<separator>[-/.:年])\s*(?P<second>\d{1,2})\s*[-/.:月]\s*(?P<third>\d{1,4})[.日]?"
)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|t$)|\b(at|of)\b|\(.*\)|\[.*\]|,")


class DateOrderError(ValueError):
    """The date reads as two different days."""


def is_time_of_day(text: str) -> bool:
    """Return whether the text is a time of day with no date."""
    return bool(_CLOCK.fullmatch(text.strip().casefold()) or re.fullmatch(r"\d\d?\.\d\d\.\d\d", text.strip()))


def compact_clock(text: str) -> str | None:
    """Return a time of day that is written as HHMMSS, perhaps without its leading zeros, with colons. Else None."""
    whole, point, fraction = text.strip().partition(".")
    clock = re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)", whole.zfill(6)) if whole else None
    return ":".join(clock.groups()) + point + fraction if clock and (fraction.isdecimal() or not point) else None


def joined_time(*parts: str) -> str:
    """Write a year, month, day, hour, minute and second as one text. The second may be empty."""
    year, month, day, hour, minute, second = (part.strip().removesuffix(".0") for part in parts)
    whole, point, fraction = second.partition(".")
    year = year if len(year) > 2 else f"20{year:0>2}"
    return f"{year}-{month}-{day} {hour}:{minute or '?':0>2}:{whole:0>2}{point}{fraction}"


def spreadsheet_datetime(days: float) -> datetime | None:
    """Convert a spreadsheet's count of days to a naive datetime. None outside the years 1980 to 2100."""
    day_zero = datetime.combine(date(1899, 12, 30), time())
    return day_zero + timedelta(seconds=round(days * DAY_S)) if 29_226 <= days < 73_051 else None


@lru_cache(maxsize=4096)
def bare_date(text: str) -> str:
    """Return a date cell as a date alone.

    A spreadsheet may write a date as that day's midnight, or as its own number for it. Six digits get dashes, which
    leaves their order open.
    """
    text = _MIDNIGHT.sub("", text.strip())
    if re.fullmatch(r"\d{6}(\.0)?", text):
        return f"{text[:2]}-{text[2:4]}-{text[4:6]}"
    serial = spreadsheet_datetime(int(text)) if len(text) == 5 and text.isdecimal() else None
    return serial.date().isoformat() if serial else text


def parse_datetime(text: str, order: DateOrder | None) -> datetime:
    """Parse a date with a time of day, which is naive if the text has no offset.

    Raises DateOrderError if `order` is needed to tell day from month, and ValueError for other bad text.
    """
    day, clock = _split(text)
    hour, minute, second, fraction, half, utc, sign, offset_h, offset_min = clock.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(text)
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = timedelta(hours=int(offset_h or 0), minutes=int(offset_min or 0))
    zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
    midnight = datetime.combine(_date(day, order), time(), zone)
    seconds = hours * 3600 + int(minute) * 60 + float(f"{second or 0}.{fraction or 0}")
    if int(minute) > 59 or int(second or 0) > 60 or seconds > DAY_S:
        raise ValueError(text)
    return midnight + timedelta(seconds=seconds)


def order_shown(text: str) -> DateOrder | None:
    """Return the order of day and month if the date can be read one way only, else None."""
    try:
        day, _ = _split(text)
    except ValueError:
        return None
    numeric = _NUMERIC.fullmatch(day)
    if not numeric or len(numeric["first"]) > 2 or _year_may_lead(numeric):
        return None
    first, second = int(numeric["first"]), int(numeric["second"])
    return "dmy" if second <= 12 < first <= 31 else "mdy" if first <= 12 < second <= 31 else None


def _split(text: str) -> tuple[str, re.Match[str]]:
    text = " ".join(text[:100].casefold().replace("−", "-").split())
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups())), text)
    if not (clock := _CLOCK.search(text)):
        raise ValueError(text)
    return _tidy(f"{text[: clock.start()]} {text[clock.end() :]}"), clock


@lru_cache(maxsize=4096)
def _tidy(day: str) -> str:
    return _FILLER.sub(" ", _WEEKDAY.sub("", day.strip())).strip(" _-")


def _year_may_lead(numeric: re.Match[str]) -> bool:
    return numeric["separator"] == "-" and len(numeric["third"]) <= 2


@lru_cache(maxsize=4096)
def _date(text: str, order: DateOrder | None) -> date:
    if numeric := _NUMERIC.fullmatch(text):
        first, separator, second, third = numeric.groups()
        if len(first) == 4 or (order == "ymd" and len(third) <= 2):
            return _day(first, int(second), third)
        if order is None and separator == ".":
            order = "dmy"  # nobody writes the month first with dots
        if order in (None, "ymd") and (int(first) != int(second) or _year_may_lead(numeric)):
            if min(int(first), int(second)) > 12:
                raise ValueError(text)
            raise DateOrderError(text)
        return _day(third, int(first), second) if order == "mdy" else _day(third, int(second), first)
    if re.fullmatch(r"\d{8}", text):
        return _day(text[:4], int(text[4:6]), text[6:])
    (month,), (first, second) = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    year, day = (first, second) if len(first) == 4 or (order == "ymd" and len(second) < 4) else (second, first)
    return _day(year, _MONTHS.index(month[:3]) + 1, day)


def _day(year: str, month: int, day: str) -> date:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
    return date(century + int(year), month, int(day))
