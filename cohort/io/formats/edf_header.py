"""The header of an EDF or BDF file, checked against the file's size."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cohort.errors import DataError
from cohort.io.files.text import decode_bytewise
from cohort.limits import check_size

_BLOCK = 256
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
"""Label, transducer, unit, physical and digital range, filters, samples per record, reserved."""


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    filters: str
    samples: int
    """In each record."""
    offset: int
    """Bytes from the start of a record."""

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def is_calibrated(self) -> bool:
        return self.physical[0] != self.physical[1] and self.digital[0] != self.digital[1]

    @property
    def gain(self) -> float:
        if not self.is_calibrated:
            return 1.0
        return (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])


@dataclass(frozen=True)
class Header:
    signals: list[Signal]
    sample_bytes: int
    data_offset: int
    record_bytes: int
    record_seconds: float
    n_records: int
    discontinuous: bool
    notes: list[str]


def read_header(path: Path, accept_truncated: bool) -> Header:
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        if fixed[:8].strip(b" \0") != b"0" and fixed[1:8] != b"BIOSEMI":
            raise DataError(
                f"it is not an EDF or BDF file: it begins with {fixed[:12]!r}. Give it the ending "
                "of its real format, or copy it again."
            )
        if len(fixed) < _BLOCK:
            raise DataError("it is truncated within its header. Copy it again.")
        n_signals = int(_number(fixed[252:256], "number of signals"))
        check_size(n_signals, 1, 1)
        block = file.read(_BLOCK * n_signals)
    if len(block) < _BLOCK * n_signals:
        raise DataError("it is truncated within its header. Copy it again.")
    sample_bytes = 2
    if fixed[1:8] == b"BIOSEMI":
        sample_bytes = 3
    signals = _signals(block, n_signals, sample_bytes)
    seconds = _number(fixed[244:252], "duration of a record")
    measured = [signal.samples for signal in signals if not signal.is_annotations]
    if not measured or seconds <= 0:
        raise DataError("it holds annotations but no signal. Narrow the pattern to leave it out.")
    offset = _BLOCK * (n_signals + 1)
    record_bytes = sum(signal.samples for signal in signals) * sample_bytes
    claimed = int(_number(fixed[236:244], "number of records"))
    check_size(len(measured), max(measured) / seconds, max(claimed, 1) * max(measured))
    present, rest = divmod(path.stat().st_size - offset, record_bytes)
    notes = []
    if present < claimed:
        extent = f"{present * seconds:g} s of the {claimed * seconds:g} s that its header announces"
        if not accept_truncated or not present:
            raise DataError(
                f"it is truncated: it holds {extent}. Copy it again, or set accept_truncated = "
                "true to use what there is."
            )
        notes.append(f"The file is truncated: it holds {extent}.")
    elif claimed <= 0:
        notes.append(
            "The header has no length, as if recording broke off; the file's size is used."
        )
    elif present > claimed:
        if rest:
            raise DataError(
                f"it is larger than its header says ({claimed} records) and ends within a record, "
                "so it is damaged or is not what its header claims. Export it again."
            )
        notes.append(f"The header announces {claimed} records; all {present} in the file are read.")
    discontinuous = fixed[192:197] in (b"EDF+D", b"BDF+D")
    return Header(
        signals, sample_bytes, offset, record_bytes, seconds, present, discontinuous, notes
    )


def _text(field: bytes) -> str:
    return decode_bytewise(field.partition(b"\0")[0]).strip()


def _number(field: bytes, meaning: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise DataError(
            f"its header is damaged: the {meaning} is {_text(field)!r}. Export it again."
        )
    return value


def _signals(block: bytes, count: int, sample_bytes: int) -> list[Signal]:
    # The header has each field for all signals before the next field.
    starts = np.cumsum((0, *_FIELD_WIDTHS[:-1])) * count
    signals, offset = [], 0
    for index in range(count):
        label, _, unit, *ranges, filters, samples, _ = (
            block[start + index * width : start + (index + 1) * width]
            for start, width in zip(starts, _FIELD_WIDTHS, strict=True)
        )
        name = _text(label)
        low, high, least, most = (_number(value, f"range of {name!r}") for value in ranges)
        length = int(_number(samples, f"sample count of {name!r}"))
        if length < 1:
            raise DataError(f"its header is damaged: {name!r} has no samples. Export it again.")
        signals.append(
            Signal(name, _text(unit), (low, high), (least, most), _text(filters), length, offset)
        )
        offset += length * sample_bytes
    return signals
