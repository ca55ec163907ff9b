"""The MATLAB structures that EEGLAB's datasets and ERPLAB's averages share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohort.errors import DataError
from cohort.io.channels.electrode_files import from_polar, positions_from
from cohort.io.channels.names import STATED_TYPES
from cohort.io.events.labels import plain_number
from cohort.io.run import Positions, channel_table

MICROVOLT = 1e-6
_NOSE_DEGREES = {"+X": 0, "+Y": 90, "-X": 180, "-Y": 270}

Record = dict[str, Any]


def load_structure(path: Path, fields: Sequence[str]) -> Record:
    from pymatreader import read_mat

    with path.open("rb") as file:
        if not file.read(128).startswith((b"MATLAB", b"\x89HDF", b"Octave")):
            raise DataError("it is not a MATLAB file. Give it the ending of its real format.")
    try:
        content = read_mat(path, variable_names=list(fields))
    except Exception as error:
        raise DataError(f"it is truncated or damaged ({error}). Copy it again.") from error
    return dict(content.get("EEG", content))


def channels_and_positions(dataset: Record, n_channels: int) -> tuple[pd.DataFrame, Positions]:
    """The table of channels and their positions, from ``chanlocs`` and ``chaninfo``."""
    locations = records_in(dataset.get("chanlocs")) or [{} for _ in range(n_channels)]
    if len(locations) != n_channels:
        raise DataError(f"it has {n_channels} channels but {len(locations)} names. Save it again.")
    names = [text_in(item.get("labels")) or str(number) for number, item in enumerate(locations, 1)]
    types = [STATED_TYPES.get(text_in(item.get("type")).lower(), "eeg") for item in locations]
    references = [text_in(item.get("ref")) for item in locations]
    # Channels that were added or interpolated later have none, though they share the others'.
    usual = max(dict.fromkeys(filter(None, references)), key=references.count, default="")
    references = [reference or usual for reference in references]
    channels = channel_table(names, type=types, scale=MICROVOLT, reference=references)
    return channels, _positions(names, locations, dataset.get("chaninfo"))


def records_in(struct: Any) -> list[Record]:
    """A MATLAB struct array comes as a dict of lists, or of single values if it has one element."""
    if isinstance(struct, list):
        return [item for item in struct if isinstance(item, dict)]
    if not isinstance(struct, dict) or not struct:
        return []
    are_series = [_is_series(values) for values in struct.values()]
    if not all(are_series):
        return [struct]
    if len({len(values) for values in struct.values()}) > 1:
        return [struct]
    return [dict(zip(struct, row, strict=True)) for row in zip(*struct.values(), strict=True)]


def _is_series(value: Any) -> bool:
    return isinstance(value, list | np.ndarray) and np.ndim(value[:0]) > 0


def value_in(value: Any) -> str | float | None:
    """One text or number; ``None`` for anything empty or larger."""
    if isinstance(value, np.ndarray):
        value = value.ravel()
    if isinstance(value, list | np.ndarray) and len(value) == 1:
        return value_in(value[0])
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, int | float | np.number | np.bool_):
        return float(value)
    return None


def text_in(value: Any) -> str:
    value = value_in(value)
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    return plain_number(str(value))


def number_in(value: Any) -> float:
    value = value_in(value)
    if isinstance(value, float):
        return value
    return np.nan


def _positions(names: list[str], locations: list[Record], info: Any) -> Positions:
    if not isinstance(info, dict):
        info = {}
    named = list(zip(names, locations, strict=True))
    # Points without data, such as the fiducials.
    named += [(text_in(item.get("labels")), item) for item in records_in(info.get("nodatchans"))]
    nose = np.radians(_NOSE_DEGREES.get(text_in(info.get("nosedir")), 0))
    right = (np.sin(nose), -np.cos(nose), 0)
    front = (np.cos(nose), np.sin(nose), 0)
    points = {}
    for name, item in named:
        if name:
            points[name] = [number_in(item.get(axis)) for axis in "XYZ"]
    if not np.isfinite(list(points.values())).any():
        flat = {name: (number_in(i.get("theta")), number_in(i.get("radius"))) for name, i in named}
        return positions_from((name, from_polar(*polar)) for name, polar in flat.items())
    turn = np.array([right, front, (0, 0, 1)])
    return positions_from((name, turn @ point) for name, point in points.items())
