"""A plain array of samples, and the variables beside it that tell its rate, names and times."""

import re
from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.channels.names import is_electrode, type_from_name
from cohort.io.formats.columns.rate import stated_rate
from cohort.io.formats.columns.roles import CONDITION, MARKER, TIME
from cohort.io.formats.columns.sheet import Column, Sheet, name_and_unit
from cohort.io.formats.columns.stamps import seconds_per_unit
from cohort.io.formats.matlab.trials import Trials, rate_of_axis
from cohort.io.formats.matlab.variables import Variables, numbers_in, own_name, texts_in
from cohort.io.run import channels_in, volts_per
from cohort.io.settings import ReadOptions
from cohort.limits import MAX_CHANNELS

RATE = re.compile(r"(eeg)?(fs|sf|sr|sfreq|srate|fsample|rate|sampl?(e|ing)?(rate|freq.*))(hz)?")
_NAMES = re.compile(r"(eeg)?(ch|chan|channel|elec|electrode)?s?(names?|labels?|list)?|clab")
_START = re.compile(r"tmin|xmin")
_TRIAL_CODES = re.compile(rf"y|trialinfo|(trial|epoch)?({CONDITION.pattern}|{MARKER.pattern})")
_CLEARLY_LONGER = 4  # times as many samples as channels


def _first(others: Variables, rule: re.Pattern[str], read: Callable[[Any], Any]) -> tuple[str, Any]:
    """The nearest variable with a fitting name of which ``read`` makes something."""
    for name, value in others.items():
        key = own_name(name_and_unit(name.rpartition(".")[2])[0])
        if rule.fullmatch(key) and (found := read(value)) is not None:
            return name, found
    return "", None


def _number(value: Any) -> float | None:
    found = numbers_in(value)
    if found is None or found.size != 1:
        return None
    return float(found.item())


def _vector(value: Any, lengths: tuple[int, ...]) -> NDArray | None:
    found = numbers_in(value)
    if found is None and (texts := texts_in(value)):
        found = np.array([text or np.nan for text in texts], dtype=object)
    if found is None or found.ndim != 1 or len(found) not in lengths:
        return None
    return found


def _rate(others: Variables, options: ReadOptions) -> float | None:
    name, rate = _first(others, RATE, _number)
    place = name.rpartition(".")[0]
    rivals = {}
    for other, value in others.items():
        is_rival = other.rpartition(".")[0] == place and RATE.fullmatch(own_name(other))
        if is_rival and (found := _number(value)):
            rivals[other] = found
    if len(set(rivals.values())) > 1 and options.sfreq is None:
        stated = listed(f"{other} = {found:g}" for other, found in rivals.items())
        raise DataError(f"it states several rates ({stated}). Set `sfreq` to the right one.")
    if options.sfreq in rivals.values():
        return options.sfreq
    return rate


def _channel_names(others: Variables, shape: tuple[int, ...]) -> list[str] | None:
    """Distinct texts, one for each row or column, under a name for channels or like electrodes."""
    fitting = {}
    for name, value in others.items():
        texts = texts_in(value)
        if texts and len(texts) in shape and len(set(texts)) > len(texts) / 2:
            fitting[name] = texts
    for texts in fitting.values():
        if 2 * sum(map(is_electrode, texts)) > len(texts):
            return texts
    for name, texts in fitting.items():
        if _NAMES.fullmatch(own_name(name)):
            return texts
    return None


def _units(others: Variables, n_channels: int) -> list[str]:
    _, units = _first(others, re.compile(r"(data|eeg|chan|channel)?units?"), texts_in)
    if units and len(units) == 1 and volts_per(units[0]):
        return units * n_channels
    if units and len(units) == n_channels > 1:
        return units
    return [""] * n_channels


def _times(others: Variables, shape: tuple[int, ...], options: ReadOptions) -> Column | None:
    if options.time_column == "none":
        return None
    name, values = _first(others, TIME, lambda value: _vector(value, shape))
    if options.time_column is not None:
        name, values = options.time_column, _vector(others.get(options.time_column), shape)
    if values is None or values.dtype == object:
        return None
    return Column(name, values.astype(float), role="time")


def _order(
    name: str, shape: tuple[int, ...], sizes: dict[str, int], options: ReadOptions
) -> tuple[int, ...]:
    """The axes of channel, time and epoch. ``sizes`` are those that other variables show."""
    wanted = ("channel", "time", "epoch")[: len(shape)]
    size = " x ".join(map(str, shape))
    if options.dimensions is not None:
        if sorted(options.dimensions) != sorted(wanted):
            raise DataError(f"`dimensions` must name {listed(wanted)} once each: {name} is {size}.")
        return tuple(map(options.dimensions.index, wanted))
    orders = []
    for order in permutations(range(len(shape))):
        lengths = {what: shape[axis] for what, axis in zip(wanted, order, strict=True)}
        if all(sizes.get(what, length) == length for what, length in lengths.items()):
            orders.append(order)
    if len(orders) > 1 and len(shape) == 2:
        orders = [order for order in orders if shape[order[1]] >= _CLEARLY_LONGER * shape[order[0]]]
    if len(orders) != 1:
        example = ", ".join(f'"{what}"' for what in wanted)
        raise DataError(
            f"{name} is {size}, and the file does not show which dimension is which. Give their "
            f"order under [input], such as dimensions = [{example}]."
        )
    return orders[0]


def _known_sizes(shape: tuple[int, ...], **axes: Any) -> dict[str, int]:
    return {
        what: len(axis) for what, axis in axes.items() if axis is not None and len(axis) in shape
    }


def sheet_of(name: str, array: NDArray, others: Variables, options: ReadOptions) -> Sheet:
    """A continuous recording, with the vectors of its length as further columns."""
    array = np.atleast_2d(array)
    names = _channel_names(others, array.shape)
    times = _times(others, array.shape, options)
    sizes = _known_sizes(
        array.shape, channel=options.channel_names or names, time=times and times.values
    )
    data = array.transpose(_order(name, array.shape, sizes, options))
    n_channels, length = data.shape
    if n_channels > MAX_CHANNELS:
        raise DataError(f"{name} has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}.")
    if options.channel_names is not None and len(options.channel_names) == n_channels:
        names = list(options.channel_names)
    elif names is None or len(names) != n_channels:
        names = [""] * n_channels
    units = _units(others, n_channels)
    columns = [Column(*each) for each in zip(names, data, strict=True)]
    sheet = Sheet(columns, _rate(others, options))
    if len(set(units)) == 1:
        sheet.unit = units[0]
    else:
        for column, unit in zip(columns, units, strict=True):
            column.unit = column.unit or unit
    if times is not None and len(times.values) == length:
        columns.append(times)
    vectors = set()
    for other, value in others.items():
        vector = _vector(value, (length,))
        if vector is None:
            continue
        vectors.add(other)
        is_named = options.trigger_channel in (other, other.rpartition(".")[2])
        is_marker = _TRIAL_CODES.fullmatch(own_name(other)) or type_from_name(other) == "stim"
        if is_named:
            columns.append(Column(str(options.trigger_channel), vector, role="marker"))
        elif is_marker and 2 * len(pd.unique(vector)) < length:
            columns.append(Column(other, vector, role="marker"))
    if not any(names) and any(others[other] is None for other in others):
        sheet.notes.append(
            "MATLAB's string arrays cannot be read, so the channels are numbered. Save their names "
            "with cellstr(), or set `channel_names`."
        )
    unread = [other for other in others if other not in vectors and _is_about_events(other)]
    if unread and options.event_table is None:
        sheet.notes.append(
            f"No events are taken from {listed(unread, 5)}, which lack a value for each sample. "
            "Give them in an `event_table`."
        )
    return sheet


def _is_about_events(name: str) -> bool:
    return any(MARKER.match(own_name(part)) for part in name.split("."))


def epochs_of(name: str, array: NDArray, others: Variables, options: ReadOptions) -> Trials:
    """An array of three dimensions."""
    own_names = _channel_names(others, array.shape)
    names = options.channel_names or own_names
    times = _times(others, array.shape, options)
    # "labels" may be those of the channels or those of the epochs.
    described = {
        other: value
        for other, value in others.items()
        if own_names is None or texts_in(value) != own_names
    }
    _, codes = _first(described, _TRIAL_CODES, lambda value: _vector(value, array.shape))
    sizes = _known_sizes(array.shape, channel=names, time=times and times.values, epoch=codes)
    channel, time, epoch = _order(name, array.shape, sizes, options)
    data = array.transpose(epoch, channel, time)
    n_epochs, n_channels, length = data.shape
    names = list(names or (f"Ch{number + 1}" for number in range(n_channels)))
    if len(names) != n_channels or (times and len(times.values) != length):
        raise DataError(
            f"{name} has {n_channels} channels and {length} times, but there are {len(names)} "
            "names or another number of times. Check `channel_names` and `dimensions`."
        )
    notes: list[str] = []
    sfreq, start = _epoch_axis(times, others, options, notes)
    table = pd.DataFrame(index=range(n_epochs))
    for other, value in described.items():
        is_axis = times is not None and other == times.source
        if not is_axis and (vector := _vector(value, (n_epochs,))) is not None:
            table[other.rpartition(".")[2]] = vector
    if codes is not None and len(codes) == n_epochs:
        table["label"] = ["" if pd.isna(code) else str(code) for code in codes]
    channels = channels_in(_units(others, n_channels), names)
    return Trials(name, sfreq, channels, list(data), [start] * n_epochs, table, notes=notes)


def _epoch_axis(
    times: Column | None, others: Variables, options: ReadOptions, notes: list[str]
) -> tuple[float, float]:
    """The rate, and the time of an epoch's first sample."""
    stated = _rate(others, options)
    start = options.epoch_start
    if times is not None:
        steps = np.diff(times.values)
        size = seconds_per_unit(times, times.values, steps.mean(), options.sfreq or stated, notes)
        sfreq = rate_of_axis(size * steps.mean(), len(steps), size * np.ptp(steps), stated, options)
        if start is None:
            start = size * times.values[0]
        return sfreq, start
    if start is None:
        _, start = _first(others, _START, _number)
        # Beyond a few seconds, the number is more likely milliseconds.
        if start is None or abs(start) > 10:
            raise DataError(
                "it holds epochs, but not the time at which they start. Set `epoch_start` under "
                "[input] to the first sample's time in seconds, such as -0.2."
            )
    return stated_rate(stated, options, notes), start
