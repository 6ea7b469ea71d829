"""The `--columns` option to suggest for a table or record in which no fix was recognised."""

import shlex
from collections.abc import Sequence
from itertools import pairwise

from stream_app.formats.chosen_columns import REQUIRED_FIELDS, ChosenColumns, format_columns
from stream_app.formats.swapped_coordinates import is_inhabited
from stream_app.formats.tables import cell_kinds as kinds
from stream_app.formats.tables.cell_kinds import mostly
from stream_app.formats.tables.columns import Sample
from stream_app.formats.tables.fix_columns import fix_layout, names_axis
from stream_app.formats.tables.numbers import parse_degrees


def columns_option(columns: ChosenColumns) -> str:
    """Return the option as it is typed in a shell."""
    return f"--columns {shlex.quote(format_columns(columns))}"


def suggested_option(names: Sequence[str], sample: Sample, chosen: ChosenColumns, headerless: bool = False) -> str:
    """Return the option that would probably read these columns, with COLUMN for a field that none could hold."""
    found = fix_layout({}).match(names, sample)
    guessed = _guess_time(names, sample) | _guess_position(names, sample)
    if headerless and 0 not in guessed.values() and len(set(sample(0))) < len(sample(0)):
        guessed["user_id"] = 0
    columns = {field: "COLUMN" for field in REQUIRED_FIELDS if field not in found}
    columns |= {field: _spelled(names, index) for field, index in guessed.items() if field not in found}
    if headerless or not columns:
        columns |= {field: _spelled(names, found[field]) for field in REQUIRED_FIELDS if field in found}
    usable = fix_layout(chosen).match(names, sample)
    kept = {field: column for field, column in chosen.items() if field not in REQUIRED_FIELDS}
    return columns_option(
        columns | {field: it if field in usable or not it else "COLUMN" for field, it in kept.items()}
    )


def _spelled(names: Sequence[str], index: int) -> str:
    name = names[index].strip()
    return (
        name if name and name.isprintable() and "=" not in name and names.count(names[index]) == 1 else str(index + 1)
    )


def _guess_time(names: Sequence[str], sample: Sample) -> dict[str, int]:
    written, clocks, dates, epochs = (
        [index for index in range(len(names)) if mostly(is_kind, sample(index))]
        for is_kind in (kinds.is_written_moment, kinds.is_clock, kinds.is_date, kinds.is_epoch)
    )
    pairs = [{"date": day, "time": clock} for day in dates for clock in clocks if clock != day]
    spelled_out = [pair for pair in pairs if ":" in sample(pair["time"])[0]]
    return next(iter([*({"time": it} for it in written), *spelled_out, *({"time": it} for it in epochs), *pairs]), {})


def _guess_position(names: Sequence[str], sample: Sample) -> dict[str, int]:
    degrees = [index for index in range(len(names)) if mostly(kinds.is_degrees, sample(index))]
    fine = [index for index in degrees if mostly(_has_many_decimals, sample(index))]
    degrees = fine if len(fine) > 1 else [index for index in degrees if mostly(kinds.is_fraction, sample(index))]
    named = {field: it for field in ("lat", "lon") for it in reversed(degrees) if names_axis(field, names[it])}
    if len(named) == 2:
        return named
    for first, second in pairwise(degrees):
        one, other = (parse_degrees(sample(index)[0], "NSEW") for index in (first, second))
        lon_first = abs(one) > 90 or (is_inhabited(other, one) and not is_inhabited(one, other))
        return {"lat": second, "lon": first} if lon_first else {"lat": first, "lon": second}
    return next(({"lat": it, "lon": it} for it in range(len(names)) if mostly(kinds.is_point, sample(it))), {})


def _has_many_decimals(cell: str) -> bool:
    """Speeds and heights have fewer decimals."""
    return kinds.is_degrees(cell) and round(number := parse_degrees(cell, "NSEW"), 2) != number
