"""The EEG stream of an XDF file as a run, with its markers as events and its dropouts as gaps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.channels.names import type_from_name
from cohort.io.events.triggers import code_onsets
from cohort.io.run import Positions, Run, Span, channels_in, event_table
from cohort.io.settings import ReadOptions
from cohort.io.xdf.container import read_container
from cohort.io.xdf.streams import (
    XdfStream,
    clock_doubt,
    describe,
    matches,
    only,
    selector,
    streams_of,
)
from cohort.methods.body.clocks import Grid, make_grid
from cohort.notes import warning
from cohort.schema import GAP
from cohort.wording import counted

_TYPES = {name: name for name in ("eeg", "eog", "ecg", "emg", "resp", "gsr", "stim", "misc")}
_TYPES |= {"": "eeg", "ekg": "ecg", "eda": "gsr", "trigger": "stim", "trg": "stim", "ref": "eeg"}
_BLOCK_VALUES = 2**22
_LONGEST_PAUSE = 6 * 3600.0  # seconds; beyond it, filler would outweigh any recording

_MOST_SLOW = 0.005
"""The share by which a device's clock may run slower than it claims."""


def open_xdf(path: Path, options: ReadOptions) -> Run:
    container = read_container(path)
    streams = streams_of(container)
    eeg = choose_eeg(streams, options.eeg_stream)
    samples, grid = eeg_grid(eeg)
    channels, notes = _channels(eeg)
    factors = eeg.channels["scale"].to_numpy(float)
    scales = factors * channels["scale"].to_numpy()
    # `unit` replaces the unit and leaves the stream's factor; a trigger's codes are without both.
    is_trigger = (channels["type"] == "stim") | (channels["name"].map(type_from_name) == "stim")
    is_trigger |= channels["name"] == options.trigger_channel
    channels["scale"] = channels["scale"].where(~is_trigger, scales)

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        data = np.empty((len(picks), stop - start), dtype=np.float32)
        size = max(1, _BLOCK_VALUES // len(channels))
        for first in range(start, stop, size):
            wanted = np.arange(first, min(first + size, stop))
            # A gap repeats the sample before it.
            recorded = samples[np.searchsorted(grid.positions, wanted, "right") - 1]
            block = eeg.raw.values(recorded)[list(picks)] * scales[list(picks), None]
            data[:, first - start : first - start + wanted.size] = block
        return data

    spans: list[Span] = [(a, b, GAP, "dropout") for a, b in (grid.gaps / grid.sfreq).tolist()]
    if spans:
        lost = sum(stop - start for start, stop, *_ in spans)
        notes.append(f"The EEG stream has {counted(len(spans), 'dropout')}, {lost:.3g} s in all.")
    if grid.sfreq != eeg.raw.nominal_rate:
        notes.append(_other_rate(eeg.raw.nominal_rate, grid.sfreq))
    markers = _marker_streams(streams, options.marker_streams, eeg)
    tables = []
    for stream in markers:
        if stream.is_empty:
            continue
        tables.append(_events(stream, grid, options, notes))
        onsets = tables[-1]["onset"].to_numpy()
        if doubt := clock_doubt(stream, eeg, onsets, grid.n_samples / grid.sfreq):
            remedy = "Leave it out with `marker_streams`, and give its events in an `event_table`."
            notes.append(warning(f"{doubt} {remedy}"))
    events = event_table()
    if tables:
        events = pd.concat(tables, ignore_index=True)
    if len(tables) < 2:
        events = events.drop(columns="stream", errors="ignore")
    notes = container.notes + notes
    for stream in (eeg, *markers):
        notes += stream.notes
    selectors = []
    for stream in streams:
        if stream.raw.dtype is not None:
            selectors += stream.selectors
    attrs = {}
    if options.eeg_stream:
        attrs["eeg_stream"] = options.eeg_stream
    return Run(
        grid.sfreq,
        grid.n_samples,
        channels,
        read,
        events=events.sort_values("onset", kind="stable", ignore_index=True),
        spans=spans,
        positions=_positions(eeg),
        streams=selectors,
        attrs=attrs,
        notes=notes,
    )


def choose_eeg(streams: Sequence[XdfStream], wanted: str | None) -> XdfStream:
    numeric = [stream for stream in streams if stream.raw.dtype is not None]
    typed = [stream for stream in numeric if stream.type.casefold() == "eeg"]
    if wanted is None:
        candidates = typed
        what = "of type EEG"
    else:
        candidates = matches(numeric, wanted)
        what = f"of numbers named {wanted!r}"
    if not candidates:
        raise DataError(
            f"there is no stream {what}. The file holds {describe(streams, streams)}. "
            "Set `eeg_stream` to the quoted text of the one with the EEG."
        )
    of_type = [stream for stream in candidates if stream in typed]
    return only(of_type or candidates, streams, "eeg_stream")


def eeg_grid(eeg: XdfStream) -> tuple[NDArray[np.intp], Grid]:
    """The usable samples of the EEG stream, and their places in the signal."""
    samples, stamps = eeg.timed()
    if samples.size < 2:
        raise DataError(
            f"the EEG stream {eeg.name!r} holds {counted(samples.size, 'sample')}: nothing was "
            "recorded. Leave the file out, or set `eeg_stream` to another stream."
        )
    try:
        grid = make_grid(stamps, eeg.raw.nominal_rate)
    except DataError as error:
        raise DataError(f"the EEG stream {eeg.name!r} is unusable: {error}") from error
    if (pause := np.diff(grid.times).max()) > _LONGEST_PAUSE:
        raise DataError(
            f"the time stamps of the EEG stream {eeg.name!r} jump ahead by {pause / 3600:.1f} h, "
            f"and the limit is {_LONGEST_PAUSE / 3600:g} h. A clock was probably reset with no "
            "offset recorded. Split the file there."
        )
    return samples, grid


def _channels(eeg: XdfStream) -> tuple[pd.DataFrame, list[str]]:
    described = eeg.channels
    types = [_TYPES.get(kind.casefold(), "misc") for kind in described["type"]]
    if "eeg" not in types:  # some programs put the number format or the maker's own words here
        types = ["eeg" if kind == "misc" else kind for kind in types]
    units = []
    n_unstated = 0
    for unit, kind in zip(described["unit"], types, strict=True):
        says_unknown = unit.casefold().startswith(("unknown", "n/a", "none"))
        is_electric = kind in ("eeg", "eog", "ecg", "emg")
        if (is_electric and not unit) or (kind == "eeg" and says_unknown):
            units.append("uV")
            n_unstated += 1
        else:
            units.append(unit)
    notes = []
    if n_unstated:
        notes.append(
            f"The stream states no unit for {counted(n_unstated, 'channel')}; XDF's usual µV is "
            "used."
        )
    return channels_in(units, described["label"], type=types), notes


def _positions(eeg: XdfStream) -> Positions | None:
    points = eeg.channels[["X", "Y", "Z"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    placed = np.isfinite(points).all(axis=1) & points.any(axis=1)
    if not placed.any():
        return None
    names = eeg.channels["label"][placed]
    return Positions(dict(zip(names, points[placed], strict=True)))


def _marker_streams(
    streams: Sequence[XdfStream], wanted: Sequence[str] | None, eeg: XdfStream
) -> list[XdfStream]:
    if wanted is None:
        return [stream for stream in streams if stream.is_marker and stream is not eeg]
    chosen: dict[str, XdfStream] = {}
    for text in wanted:
        if not (found := matches(streams, text)):
            raise DataError(
                f"marker_streams: there is no stream {text!r}. "
                f"The file holds {describe(streams, streams)}."
            )
        chosen |= {selector(stream, streams): stream for stream in found}
    return list(chosen.values())


def _events(stream: XdfStream, grid: Grid, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Markers stay at their stamps, whatever rate their stream declares."""
    samples, stamps = stream.timed()
    if stream.raw.dtype is None:
        texts = np.array(stream.raw.texts, dtype=object)[samples]
    else:
        codes = stream.raw.values(samples).T
        if _is_trigger_line(codes, stamps, stream.raw.nominal_rate):
            codes, stamps = _steps(codes, stamps, options, notes)
        if codes.dtype.kind == "i":
            texts = np.char.mod("%d", codes)
        else:
            texts = codes.astype(str)
        texts = np.vectorize(lambda text: text.removesuffix(".0"), otypes=[object])(texts)
    labels = [next(filter(str.strip, row), "") for row in texts]  # the first that is not blank
    events = event_table(grid.seconds_at(stamps), 0.0, labels).assign(stream=stream.name)
    if stream.raw.n_channels > 1:
        for name, column in zip(stream.channels["label"], texts.T, strict=True):
            if name in events:
                name = f"marker_{name}"
            events[name] = column
    return events[events["label"] != ""]


def _steps(
    codes: NDArray, stamps: NDArray[np.float64], options: ReadOptions, notes: list[str]
) -> tuple[NDArray, NDArray[np.float64]]:
    """The codes (sample, channel) and stamps at which a trigger line takes a new code."""
    if codes.shape[1] > 1 or (codes != np.rint(codes)).any():
        starts = np.diff(codes, axis=0, prepend=0).any(axis=1) & codes.any(axis=1)
        return codes[starts], stamps[starts]
    # A stream may open with its first code, so it counts as resting before.
    line = np.r_[options.trigger_inverted or 0, codes[:, 0]].astype(np.int64)
    rate = (len(stamps) - 1) / max(np.ptp(stamps), 1e-3)
    samples, labels = code_onsets(line, rate, options, notes)
    return np.array(labels, dtype=np.int64)[:, np.newaxis], stamps[samples - 1]


def _other_rate(nominal: float, measured: float) -> str:
    text = (
        f"The EEG stream claims {nominal:g} Hz, but its time stamps show {measured:g} Hz, which "
        "is used."
    )
    if measured > nominal * (1 - _MOST_SLOW):
        return text
    return warning(
        f"{text} If the device keeps its rate, it lost packets too often to find each loss, and "
        "frequencies come out too low. Check the connection, or leave the recording out."
    )


def _is_trigger_line(codes: NDArray, stamps: NDArray[np.float64], nominal_rate: float) -> bool:
    """Whether only the steps count: it never pauses, and rests at zero or at its last code."""
    if stamps.size <= 20 or np.median(np.diff(stamps)) >= 0.05:
        return False
    holds = nominal_rate > 0 and np.mean(np.diff(codes, axis=0).any(axis=1)) < 0.1
    return bool(holds or np.mean(~codes.any(axis=1)) > 0.1)
