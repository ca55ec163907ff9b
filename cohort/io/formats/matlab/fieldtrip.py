"""FieldTrip's raw and timelock structures, by the fields that its reference manual describes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.channels.electrode_files import positions_from
from cohort.io.channels.names import STATED_TYPES
from cohort.io.events.labels import plain_number
from cohort.io.formats.matlab.trials import Trials, rate_of_axis
from cohort.io.formats.matlab.variables import Variables, numbers_in, texts_in
from cohort.io.run import Positions, Run, channels_in, event_table
from cohort.io.settings import ReadOptions
from cohort.notes import warning

_TYPES = STATED_TYPES | {"trigger": "stim", "unknown": "eeg", "": "eeg"}
_NOSE_ALONG_X = ("als", "ctf", "eeglab", "eeglab-hj", "4d", "bti", "yokogawa")


def trials_of(name: str, structure: Variables, options: ReadOptions) -> Trials:
    if "unmixing" in structure or "topo" in structure:
        raise DataError(f"{name} holds components, not channels. Save the data at the channels.")
    if "trial" not in structure and "avg" not in structure:
        raise DataError(f"{name} holds several subjects. Save each one's average in its own file.")
    labels = texts_in(structure["label"])
    if labels is None:
        raise DataError(f"{name}.label cannot be read. Save it as a cell array of char: cellstr().")
    is_average = "trial" not in structure
    data, times = _data_and_times(name, structure, len(labels))
    longest = max(times, key=len)
    steps = np.diff(longest)
    stated = numbers_in(structure.get("fsample"))
    # The times decide, as fsample is not kept up to date.
    own_rate = None
    if stated is not None and abs(stated.item() * steps.mean() - 1) < 1e-4:
        own_rate = stated.item()
    sfreq = rate_of_axis(steps.mean(), len(steps), np.ptp(steps), own_rate, options)
    trials = Trials(
        name,
        float(sfreq),
        _channels(structure, labels),
        data,
        [float(axis[0]) for axis in times],
        pd.DataFrame(index=range(len(data))),
        is_average,
        _positions(structure.get("elec")),
    )
    if is_average:
        trials.table["n_trials"] = [_n_averaged(structure)]
    elif "trialinfo" in structure:
        _add_trialinfo(trials, structure["trialinfo"], options)
    if not is_average and "avg" in structure:
        trials.notes.append(f"{name} has both trials and their average; the trials are read.")
    return trials


def _data_and_times(
    name: str, structure: Variables, n_channels: int
) -> tuple[list[NDArray], list[NDArray[np.float64]]]:
    """Dimensions of one are dropped on loading, so the shapes are restored from the axes."""
    stored, time = structure.get("trial", structure.get("avg")), structure["time"]
    if isinstance(stored, list):
        times = [np.atleast_1d(axis).astype(float) for axis in time]
        data = [np.asarray(trial) for trial in stored]
    else:
        axis, array = np.atleast_1d(time).astype(float), np.asarray(stored)
        order = str(structure.get("dimord", ""))
        if order.startswith("subj") and array.ndim == 3:
            raise DataError(f"{name} holds several subjects. Save each one in its own file.")
        if order == "time_chan":
            array = array.T
        data = [array]
        if array.ndim == 3 or (array.ndim == 2 and n_channels == 1):  # a stack of trials
            data = list(array)
        times = [axis] * len(data)
    if not data or len(times) != len(data):
        raise DataError(f"{name} has {len(data)} trials and {len(times)} axes of time.")
    for number, (trial, axis) in enumerate(zip(data, times, strict=True), 1):
        shape = tuple(size for size in (n_channels, len(axis)) if size != 1)
        if trial.shape != shape or numbers_in(trial) is None or len(axis) < 2:
            raise DataError(
                f"trial {number} of {name} is not {n_channels} channels by {len(axis)} times of "
                "real numbers, as its `label` and `time` say. Save it again from FieldTrip."
            )
    return [trial.reshape(n_channels, -1) for trial in data], times


def _field(structure: Any, name: str) -> Any:
    """None if the field is missing, or if what should be a structure is none."""
    if isinstance(structure, dict):
        return structure.get(name)
    return None


def _per_label(structure: Variables, field: str, labels: list[str]) -> list[str]:
    """The header describes the file that was first read, so it is matched by label."""
    found: dict[str, str] = {}
    for part in (structure.get("hdr"), structure):
        names = texts_in(_field(part, "label")) or []
        values = texts_in(_field(part, field)) or []
        if len(names) == len(values):
            found |= dict(zip(names, values, strict=True))
    return [found.get(label, "") for label in labels]


def _channels(structure: Variables, labels: list[str]) -> pd.DataFrame:
    kinds = _per_label(structure, "chantype", labels)
    magnetic = texts_in(_field(structure.get("grad"), "label")) or []
    types = []
    for label, kind in zip(labels, kinds, strict=True):
        if label in magnetic:
            types.append("misc")
        else:
            types.append(_TYPES.get(kind.lower(), "misc"))
    units = [unit.replace("unknown", "") for unit in _per_label(structure, "chanunit", labels)]
    # The unit of elec is that of a model's potentials, and says nothing about the data.
    eeg_units = {unit for unit, kind in zip(units, types, strict=True) if unit and kind == "eeg"}
    if len(eeg_units) == 1:
        # Channels made later, such as a restored reference, are in the unit of the others.
        (common,) = eeg_units
        for index, kind in enumerate(kinds):
            if not kind and not units[index]:
                units[index] = common
    return channels_in(units, labels, type=types)


def _positions(elec: Any) -> Positions | None:
    if not isinstance(elec, dict):
        return None
    labels = texts_in(elec.get("label")) or []
    found = (numbers_in(elec.get(field)) for field in ("chanpos", "elecpos", "pnt"))
    fitting = (each for each in found if each is not None and each.shape == (len(labels), 3))
    points = next(fitting, None)
    if points is None:
        return None
    if str(elec.get("coordsys", "")).lower() in _NOSE_ALONG_X:
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    return positions_from(zip(labels, points, strict=True))


def _n_averaged(structure: Variables) -> int | None:
    counts = numbers_in(structure.get("dof"))
    if counts is not None and np.nanmax(counts) >= 1:
        return int(np.nanmax(counts))
    return None


def _add_trialinfo(trials: Trials, trialinfo: Any, options: ReadOptions) -> None:
    n_trials = len(trials.data)
    codes = numbers_in(trialinfo)
    if codes is None or codes.size % n_trials or (codes.ndim == 2 and len(codes) != n_trials):
        trials.notes.append(
            warning(
                f"{trials.name}.trialinfo is not a matrix with a row for each trial, so the trials "
                "have no codes. Save a MATLAB table as numbers, with table2array."
            )
        )
        return
    codes = codes.reshape(n_trials, -1).astype(float)
    trials.table["label"] = [str(code) if np.isfinite(code) else "" for code in codes[:, 0]]
    for number, column in enumerate(codes.T, 1):
        trials.table[f"trialinfo{number}"] = column
    if codes.shape[1] > 1 and options.event_column is None:
        trials.notes.append(
            f"The trials are labelled by the first of the {codes.shape[1]} columns of trialinfo; "
            'event_column = "trialinfo2" takes the second.'
        )


def add_events(run: Run, structure: Variables, variables: Variables) -> None:
    """Give a continuous recording the events that FieldTrip read with it."""
    fields = _field(structure.get("cfg"), "event")
    if "event.sample" in variables:
        fields = {key: variables.get(f"event.{key}") for key in ("sample", "type", "value")}
    samples = numbers_in(_field(fields, "sample"))
    if samples is None:
        return
    span = numbers_in(structure.get("sampleinfo"))
    first_rate = numbers_in(_field(structure.get("hdr"), "Fs"))
    is_resampled = first_rate is not None and abs(first_rate.item() / run.sfreq - 1) > 1e-4
    if span is None or span.size != 2 or np.ptp(span) + 1 != run.n_samples or is_resampled:
        run.notes.append(
            warning(
                "The file's events count samples that its sampleinfo does not describe, as after "
                "resampling, and are not used. Give them in seconds in an `event_table`."
            )
        )
        return
    samples = np.atleast_1d(samples).astype(float)
    kinds, values = (_event_texts(fields.get(key), len(samples)) for key in ("type", "value"))
    labels = [value or kind for kind, value in zip(kinds, values, strict=True)]
    run.events = event_table((samples - span.min()) / run.sfreq, 0.0, labels).assign(type=kinds)


def _event_texts(field: Any, n_events: int) -> list[str]:
    items = [field] * n_events
    if isinstance(field, list) and n_events > 1:
        items = field
    texts = []
    for item in items:
        number = numbers_in(item)
        is_code = number is not None and number.size == 1 and np.isfinite(number)
        if is_code or isinstance(item, str):
            texts.append(plain_number(str(item)))
        else:
            texts.append("")
    return texts
