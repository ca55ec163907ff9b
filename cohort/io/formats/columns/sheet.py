"""Columns of one length, each with what is known about it."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.events.labels import plain_number
from cohort.io.run import volts_per

Role = Literal["", "signal", "misc", "marker", "time", "counter", "interpolated", "unused"]

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
}


@dataclass
class Column:
    source: str
    """Its name in the file; empty if it has none."""
    values: NDArray
    """Numbers, NaN where missing. With any text among them the type is ``object``."""
    name: str = ""
    unit: str = ""
    role: Role = ""
    """Empty until it is known."""

    def __post_init__(self) -> None:
        self.name, unit = name_and_unit(self.source)
        self.unit = self.unit or unit

    @property
    def has_text(self) -> bool:
        return self.values.dtype == object

    def is_text(self) -> NDArray[np.bool_]:
        if not self.has_text:
            return np.zeros(len(self.values), dtype=bool)
        return np.array([isinstance(value, str) for value in self.values], dtype=bool)

    def labels(self) -> NDArray[np.object_]:
        """The values as the labels of events, empty where there is none."""
        codes, distinct = pd.factorize(self.values)
        texts = [plain_number(str(value)) for value in distinct]
        labels = np.array([*texts, ""], dtype=object)  # a missing value has the code -1
        labels[(labels == "0") | (labels == "-0")] = ""
        return labels[codes]


@dataclass
class Sheet:
    columns: list[Column]
    sfreq: float | None = None
    """The rate that the file states."""
    possible_rates: tuple[float, ...] = ()
    """Those of a known device whose files state none."""
    unit: str = ""
    """The unit that the file states for all its signals."""
    headset: str = ""
    """The device or program that is known to have written the file."""
    lines: NDArray[np.int64] | None = None
    """Each row's line in a text file."""
    restarts: list[int] = field(default_factory=list)
    """The lines that repeat the header, as where one file was appended to another."""
    notes: list[str] = field(default_factory=list)

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].values)

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        if self.lines is None:
            return f"sample {row + 1}"
        return f"line {self.lines[row]}"

    def numbers(self, column: Column) -> NDArray:
        """The values of a column that must hold no text."""
        if not column.has_text:
            return column.values
        is_text = column.is_text()
        if is_text.any():
            row = int(is_text.argmax())
            raise DataError(
                f"{self.place(row)}: {column.values[row][:40]!r} in the column {column.name!r} is "
                "not a number. Correct it, or leave the cell empty."
            )
        return column.values.astype(float)

    def keep(self, rows: NDArray[np.bool_]) -> None:
        if rows.all():
            return
        for column in self.columns:
            column.values = column.values[rows]
        if self.lines is not None:
            self.lines = self.lines[rows]


def name_and_unit(title: str) -> tuple[str, str]:
    """Part ``Fz (µV)``, ``Fz_uV`` or ``Time [ms]``; other titles are all name."""
    bracketed = re.fullmatch(r"(.+?)[ _]*[(\[（](?:in )?([^()\[\]]+)[)\]）]", title)
    if bracketed and (volts_per(bracketed[2]) or bracketed[2].lower() in SECONDS):
        return bracketed[1], bracketed[2]
    # A bare V is as likely to mean vertical.
    appended = re.fullmatch(r"(.+?)(?:[ _/,.]+| in )(\w+)", title)
    if appended and volts_per(appended[2]) and appended[2].lower() != "v":
        return appended[1], appended[2]
    if appended and appended[2].lower() in SECONDS:
        return appended[1], appended[2]
    return title, ""
