"""From a column of times, in whatever form, to seconds."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.formats.columns.sheet import SECONDS, Column, Sheet

CLOCK = re.compile(r"(.*[0-9][ T_]+)?([0-9]{1,2}):([0-9]{2}):([0-9]{2})([.,:][0-9]+)? ?(.*)")
"""A time of day, with any date before it and any zone after it."""
WITHOUT_STAMPS = 'To read the rows as they come, set `sfreq` and time_column = "none".'

_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_EEG_RATES = (40.0, 25_000.0)  # Hz; less than a factor of 1,000, so that one unit fits at most
_UNIX_SECONDS = (9e8, 2.5e9)  # 1998 to 2049
_DAY = 86_400.0

Floats = NDArray[np.float64]


def is_unix_time(value: float) -> bool:
    return any(_UNIX_SECONDS[0] < value * size < _UNIX_SECONDS[1] for size in _UNITS.values())


def stamps_of(sheet: Sheet, column: Column) -> Floats:
    """The column as numbers, NaN where blank. Clock text becomes seconds."""
    is_text = column.is_text()
    texts = pd.Series(column.values[is_text], dtype="str")
    if texts.empty or not CLOCK.fullmatch(texts[0]):
        try:
            stamps = sheet.numbers(column).astype(float)
        except DataError as error:
            raise DataError(f"{error} {WITHOUT_STAMPS}") from error
        return np.where(np.isfinite(stamps), stamps, np.nan)
    stamps = np.full(len(is_text), np.nan)
    stamps[is_text] = _clock_seconds(texts)
    is_unreadable = is_text & np.isnan(stamps)
    if is_unreadable.any():
        row = int(is_unreadable.argmax())
        raise DataError(
            f"{sheet.place(row)}: {column.values[row][:40]!r} in the column {column.name!r} is not "
            "a time. Correct or remove that line."
        )
    column.unit = "s"
    return stamps


def _clock_seconds(texts: pd.Series) -> Floats:
    with suppress(ValueError):
        moments = pd.to_datetime(texts, format="ISO8601", utc=True)
        return (moments - moments[0]).dt.total_seconds().to_numpy()
    # Dates come in too many orders, and only the time of day is needed.
    parts = texts.str.extract(f"^{CLOCK.pattern}$")
    hours, minutes, seconds = (parts[index].astype(float) for index in (1, 2, 3))
    fractions = ("0." + parts[4].str[1:]).astype(float).fillna(0)
    # Some programs count milliseconds after a colon, and without leading zeros.
    is_counted = parts[4].str.fullmatch(":[0-9]{1,3}", na=False)
    fractions = fractions.mask(is_counted, parts[4].str[1:].astype(float) / 1000)
    suffix = parts[5].str.lower()
    hours = hours.mask(suffix.str.startswith("am", na=False), hours % 12)
    hours = hours.mask(suffix.str.startswith("pm", na=False), hours % 12 + 12)
    of_day = np.array(3600 * hours + 60 * minutes + seconds + fractions)
    known = np.isfinite(of_day)
    of_day[known] = np.unwrap(of_day[known], period=_DAY)  # a recording may pass midnight
    return of_day


def usual_step(stamps: Floats, slots: NDArray[np.int64]) -> float:
    """Roughly the time from one sample to the next; long strides even out jitter."""
    stride = int(np.clip(len(stamps) // 4, 1, 1024))
    steps = (stamps[stride:] - stamps[:-stride]) / (slots[stride:] - slots[:-stride])
    return float(np.median(steps))


def seconds_per_unit(
    column: Column, stamps: Floats, step: float, rate: float | None, notes: list[str]
) -> float:
    """The unit of the stamps: as stated, or the only one that fits the rate or suits EEG."""
    if column.unit.lower() in SECONDS:
        return SECONDS[column.unit.lower()]
    if column.name.lower() in SECONDS:
        return SECONDS[column.name.lower()]
    for size in _UNITS.values():
        # Clocks that count from a computer's start also pass through these numbers.
        is_unix = _UNIX_SECONDS[0] < stamps[0] * size < _UNIX_SECONDS[1]
        if is_unix and (size < 1 or step < 2):
            return size
    counts_samples = np.mean(np.diff(stamps) == 1) > 0.9
    if rate is not None and counts_samples:
        return 1 / rate
    if rate is not None:
        return min(_UNITS.values(), key=lambda size: abs(np.log(step * size * rate)))
    for name, size in _UNITS.items():
        if _EEG_RATES[0] <= 1 / (step * size) <= _EEG_RATES[1] and not counts_samples:
            notes.append(f"The times in {column.name!r} are {name}: no other unit suits EEG.")
            return size
    raise DataError(
        f"the times in {column.name!r} rise by {step:g} a row and have no unit, so they do not "
        "tell the sampling rate. Set `sfreq` under [input] to the rate in Hz."
    )
