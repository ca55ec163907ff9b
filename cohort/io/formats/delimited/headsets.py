"""What the lines above the values state, and what headsets' programs are known to write."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cohort.io.channels.names import is_electrode
from cohort.io.files.tables import column_key
from cohort.io.formats.columns.sheet import Column, Role, Sheet
from cohort.io.formats.columns.stamps import is_unix_time
from cohort.io.run import volts_per
from cohort.notes import warning

_RATE = re.compile(
    r"(?i)(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bsampling|\bs?rate|\bsfreq|\bfs"
    r"|\btime(?=:\d+hz))"
    r"""(?: ?[(\[]hz[)\]]|_hz)?[\]\s:=,;"]*(?:eeg_)?([0-9]+(?:[.,][0-9]+)?) ?(k(?=hz)|ms\b)?"""
)
_UNIT = re.compile(r"""(?i)(?:\bunits?[\]\s:=,;"]+|\b(?:data|values|eeg|amplitudes?) in )(\w+)""")
_MUSE = ["TP9", "AF7", "AF8", "TP10"]
_MUSE_RATES = (220.0, 256.0, 500.0)
_OPENBCI_RATES = (125.0, 200.0, 250.0, 500.0, 1000.0, 1600.0, 2000.0)
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}
"""The EEG channels of OpenBCI's Ganglion, Cyton and Cyton with Daisy, by the number of columns."""


def labels_in(preamble: Sequence[str]) -> list[str]:
    """The columns' names, which Emotiv's older programs list within the first line."""
    listed = re.search(r"\blabels:([^,]+)", " ".join(preamble[:1]))
    if listed is None:
        return []
    return listed[1].split()


def apply_known(sheet: Sheet, preamble: Sequence[str]) -> None:
    """Set the rate, the units and the columns' roles, as far as the file's origin tells them."""
    text = "\n".join(preamble)
    # A name such as "Heart rate" may stand before a number as well.
    stated = _RATE.search(re.sub(r"(?i)(heart|pulse|baud|refresh|frame|bit)[ _]?rate", "", text))
    if stated and (stated[2] or "").lower() != "ms":
        sheet.sfreq = _hertz(stated[1], in_thousands=bool(stated[2])) or None
    names = [column.name for column in sheet.columns]
    if "%openbci" in text.lower() or "EXG Channel 0" in names:
        _openbci(sheet, text)
    elif any(name.startswith("EEG.Counter") for name in names) or "INTERPOLATED" in names:
        _emotiv(sheet, text)
    elif {f"RAW_{name}" for name in _MUSE} <= set(names):
        _mind_monitor(sheet)
    elif _is_muse(names):
        _muse(sheet)
    elif not any(names) and _is_brainflow(sheet.columns):
        _brainflow(sheet)
    # Below the names, AcqKnowledge writes how many samples each channel has.
    if "sec/sample" in text and pd.isna(sheet.columns[0].values[0]):
        sheet.keep(np.arange(sheet.n_rows) > 0)
    units = [unit for unit in _UNIT.findall(text) if volts_per(unit)]
    if units and not sheet.headset:
        sheet.unit = units[0]


def _hertz(number: str, in_thousands: bool) -> float:
    if in_thousands:
        return float(number.replace(",", ".")) * 1000
    if re.fullmatch(r"[0-9]{1,2},[0-9]00", number):  # 1,000 Hz, and no decimal comma
        return float(number.replace(",", ""))
    return float(number.replace(",", "."))


def _signal(column: Column, name: str) -> None:
    column.name = name
    column.role = "signal"
    column.unit = column.unit or "uV"


def _by_name(columns: Sequence[Column], roles: dict[str, Role]) -> None:
    """Columns that are not among ``roles`` are left out, unless the job names them."""
    for column in columns:
        fitting = (role for rule, role in roles.items() if re.fullmatch(rule, column.name))
        column.role = column.role or next(fitting, "unused")


def _is_muse(names: Sequence[str]) -> bool:
    """Its four electrodes, and at most one more on the auxiliary input."""
    electrodes = {name.upper() for name in names if is_electrode(name)}
    is_stamped = any(column_key(name).startswith("timestamp") for name in names)
    return is_stamped and electrodes >= set(_MUSE) and len(electrodes) <= 5


def _muse(sheet: Sheet) -> None:
    """As muse-lsl, BlueMuse and EEG notebooks write it."""
    sheet.headset, sheet.possible_rates = "a Muse's recorder", _MUSE_RATES
    for column in sheet.columns:
        if is_electrode(column.name):
            _signal(column, column.name)
        elif "aux" in column.name.lower():
            column.role, column.unit = "misc", column.unit or "uV"
        elif column.name == "timestamps":
            column.unit = "s"


def _mind_monitor(sheet: Sheet) -> None:
    sheet.headset, sheet.possible_rates = "Mind Monitor", _MUSE_RATES
    for column in sheet.columns:
        if column.name.startswith("RAW_"):
            _signal(column, column.name.removeprefix("RAW_"))
        elif column.name.startswith("AUX"):
            column.role, column.unit = "misc", "uV"
    roles: dict[str, Role] = {
        "TimeStamp": "time",
        "Elements|Marker.*": "marker",
        "(Accelerometer|Gyro)_.": "misc",
    }
    _by_name(sheet.columns, roles)


def _emotiv(sheet: Sheet, preamble: str) -> None:
    sheet.headset = "Emotiv"
    for column in sheet.columns:
        column.name = column.name.removeprefix("EEG.")
        is_sensor = column.source.startswith("EEG.") and re.fullmatch("[LR][A-R]", column.name)
        if is_electrode(column.name) or is_sensor:
            _signal(column, column.name)
    roles: dict[str, Role] = {
        "Timestamp": "time",
        "Counter|COUNTER": "counter",
        "Interpolated|INTERPOLATED": "interpolated",
        "MarkerValueInt|MarkerHardware|MARKER|MARKER_HARDWARE|Markers?": "marker",
    }
    _by_name(sheet.columns, roles)
    by_name = {column.name: column for column in sheet.columns}
    if {"MarkerIndex", "MarkerValueInt"} <= by_name.keys():
        # The end of an interval repeats its value, with the index negated.
        is_end = sheet.numbers(by_name["MarkerIndex"]) < 0
        by_name["MarkerValueInt"].values[is_end] = np.nan
    announced = re.search(r"\bsamples: ?([0-9]+)", preamble)
    if announced and sheet.n_rows < 0.99 * int(announced[1]):
        sheet.notes.append(
            warning(
                f"The header announces {int(announced[1]):,} samples, but there are "
                f"{sheet.n_rows:,}. If the file was not shortened on purpose, copy it again."
            )
        )


def _openbci(sheet: Sheet, preamble: str) -> None:
    sheet.headset = "OpenBCI's GUI"
    if not any(column.source for column in sheet.columns):
        _name_openbci_4(sheet.columns, preamble)
    for column in sheet.columns:
        if re.fullmatch(r"(EXG|EEG) Channel [0-9]+", column.name) or is_electrode(column.name):
            _signal(column, column.name)
    names = [column.name for column in sheet.columns]
    # The first releases of version 5 did not yet name the markers' column.
    if names[-3:-1] == ["Timestamp", "Other"]:
        sheet.columns[-2].name = "Marker Channel"
    roles: dict[str, Role] = {
        "Sample ?Index": "counter",
        r"Time[sS]tamp( \(Formatted\))?": "time",
        "Marker( Channel)?|Annotations": "marker",
        "(Accel|Analog|Digital|Aux) Channel.*": "misc",
    }
    _by_name(sheet.columns, roles)


def _name_openbci_4(columns: Sequence[Column], preamble: str) -> None:
    """Up to version 4: an index, the EEG, three or more other inputs, then the time."""
    names = []
    for column in reversed(columns):
        if column.has_text:
            names.append("Timestamp (Formatted)")
        elif not names and is_unix_time(column.values[0]):
            names.append("Timestamp")
        else:
            break
    n_inputs = len(columns) - 1 - len(names)
    stated = re.search(r"(?i)number of channels ?= ?([0-9]+)", preamble)
    n_eeg = max([1, *(count for count in (4, 8, 16) if count <= n_inputs)])
    if stated:
        n_eeg = min(int(stated[1]), n_inputs)
    eeg = [f"EXG Channel {number}" for number in range(n_eeg)]
    others = [f"Aux Channel {number}" for number in range(n_inputs - n_eeg)]
    for column, name in zip(columns, ["Sample Index", *eeg, *others, *names[::-1]], strict=True):
        column.name = name


def _is_brainflow(columns: Sequence[Column]) -> bool:
    if len(columns) not in _BRAINFLOW_CHANNELS or any(column.has_text for column in columns):
        return False
    counter, stamps = columns[0].values, columns[-2].values
    return bool(np.isin(counter, np.arange(256)).all()) and is_unix_time(stamps[0])


def _brainflow(sheet: Sheet) -> None:
    """No header: a counter, the EEG, other inputs, the time and the markers."""
    sheet.headset, sheet.possible_rates = "BrainFlow", _OPENBCI_RATES
    counter, *inputs, stamps, marker = sheet.columns
    n_eeg = _BRAINFLOW_CHANNELS[len(sheet.columns)]
    for number, column in enumerate(inputs[:n_eeg]):
        _signal(column, f"EXG Channel {number}")
    for number, column in enumerate(inputs[n_eeg : n_eeg + 3]):
        column.name, column.role = f"Accel Channel {number}", "misc"
    for column in inputs[n_eeg + 3 :]:
        column.role = "unused"
    counter.name, counter.role = "Sample Index", "counter"
    stamps.name, stamps.role = "Timestamp", "time"
    marker.name, marker.role = "Marker Channel", "marker"
