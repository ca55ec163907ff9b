"""The streams of an XDF file: what they are, which one is meant, and when they were sampled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.xdf.container import Container, RawStream
from cohort.methods.body.clocks import to_recorder_clock

_MARKER_TYPES = re.compile(r"marker|event|trigger|stim", re.IGNORECASE)
_NEAR = 60.0
"""Seconds by which a stream on the EEG's clock may well begin earlier or end later."""
_NEGLIGIBLE_OFFSET = 0.005


@dataclass(frozen=True)
class XdfStream:
    raw: RawStream

    @property
    def name(self) -> str:
        return self.raw.text("name")

    @property
    def type(self) -> str:
        return self.raw.text("type")

    @property
    def is_marker(self) -> bool:
        return self.raw.dtype is None or bool(_MARKER_TYPES.search(self.type))

    @property
    def is_empty(self) -> bool:
        return not self.raw.starts

    @property
    def steady_rate(self) -> float:
        """The nominal rate; 0 if the stream is irregular, or says that it may skip samples."""
        if self.raw.text("desc/synchronization/can_drop_samples").casefold() == "true":
            return 0.0
        return self.raw.nominal_rate

    @property
    def lag(self) -> float:
        """Seconds by which the stream says that its stamps are late."""
        lag = pd.to_numeric(self.raw.text("desc/synchronization/offset_mean"), errors="coerce")
        if np.isfinite(lag):
            return float(lag)
        return 0.0

    @property
    def notes(self) -> list[str]:
        if not self.lag:
            return []
        return [
            f"The stream {self.name!r} states a lag of {1e3 * self.lag:g} ms, which was removed."
        ]

    @property
    def selectors(self) -> list[str]:
        """The texts that name this stream in a job file, the most usual first."""
        host = f"{self.name}@{self.raw.text('hostname')}"
        both, number = f"{self.name}/{self.type}", f"#{self.raw.number}"
        texts = self.name, self.type, both, self.raw.text("source_id"), host, number
        return [text for text in texts if text]

    @cached_property
    def channels(self) -> pd.DataFrame:
        """``label``, ``type``, ``unit``, ``body`` and ``X Y Z`` as text, and ``scale``."""
        described = self.raw.header.findall("desc/channels/channel")[: self.raw.n_channels]
        paths = {name: name for name in ("label", "name", "type", "unit", "marker", "object")}
        paths |= {"scale": "scaling_factor"} | {axis: f"location/{axis}" for axis in "XYZ"}
        rows = []
        for channel in described:
            rows.append([(channel.findtext(path) or "").strip() for path in paths.values()])
        table = pd.DataFrame(rows, columns=list(paths), dtype=object)
        table = table.reindex(range(self.raw.n_channels), fill_value="")
        named = enumerate(zip(table.pop("label"), table.pop("name"), strict=True), 1)
        bodies = zip(table.pop("marker"), table.pop("object"), strict=True)
        return table.assign(
            label=[label or name or f"ch{number}" for number, (label, name) in named],
            body=[marker or rigid for marker, rigid in bodies],
            scale=pd.to_numeric(table["scale"], errors="coerce").fillna(1.0).replace(0.0, 1.0),
        )

    def timed(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The samples that have a usable stamp, and those stamps on the recorder's clock."""
        stamps = self.raw.stamps()
        usable = np.isfinite(stamps)
        # When a stream closes, LSL can add one sample of garbage that the footer does not count.
        counted = ""
        if self.raw.footer is not None:
            counted = self.raw.footer.findtext("sample_count", "")
        if stamps.size > 1 and counted.strip() == str(stamps.size - 1):
            usable[-1] &= abs(stamps[-1] - stamps[-2]) < 60 or self.is_marker
        measured_at, offsets, written = np.array(self.raw.clock).reshape(-1, 3).T
        stamps = to_recorder_clock(stamps[usable], measured_at, offsets, written.astype(np.intp))
        return np.flatnonzero(usable), stamps - self.lag


def streams_of(container: Container) -> list[XdfStream]:
    return [XdfStream(raw) for raw in container.streams.values()]


def clock_doubt(
    stream: XdfStream, eeg: XdfStream, seconds: NDArray[np.float64], duration: float
) -> str | None:
    """Why a stream seems to be on another clock than the EEG, if it does.

    ``seconds`` are its times from the start of the EEG, which lasts ``duration`` seconds.
    """
    if not seconds.size or stream is eeg:
        return None
    distance = np.abs(seconds - seconds.clip(0, duration)).min()
    measured = [each for each in (stream, eeg) if each.raw.clock]
    allowed = 0.0
    if len(measured) == 2 or seconds.size < 3:
        allowed = _NEAR
    if distance > allowed:
        return (
            f"The stream {stream.name!r} runs from {seconds.min():.1f} to {seconds.max():.1f} s, "
            f"and the EEG from 0 to {duration:.1f} s: the two are on different clocks, and no "
            "clock offset in the file relates them."
        )
    hosts = {each.raw.text("hostname") for each in (stream, eeg)}
    if len(measured) == 2 or "" in hosts:
        return None
    if len(hosts) == 2:
        return (
            f"The stream {stream.name!r} and the EEG come from different computers, and the file "
            "lacks clock offsets for one or both, so their clocks may differ by any amount."
        )
    offsets = []
    for each in measured:
        offsets += [offset for _, offset, _ in each.raw.clock]
    if offsets and abs(offset := float(np.median(offsets))) > _NEGLIGIBLE_OFFSET:
        return (
            f"The stream {stream.name!r} and the EEG come from one computer, but only one has "
            f"clock offsets, so they may be {abs(offset):.3f} s apart."
        )
    return None


def matches(streams: Sequence[XdfStream], wanted: str) -> list[XdfStream]:
    """The streams of this name or, if there is none, of this type or other selector."""
    key = wanted.strip().casefold()
    named = [stream for stream in streams if stream.name.casefold() == key]
    return named or [stream for stream in streams if key in map(str.casefold, stream.selectors)]


def only(candidates: Sequence[XdfStream], streams: Sequence[XdfStream], setting: str) -> XdfStream:
    """The one candidate that holds samples; the first, if all are empty."""
    filled = [stream for stream in candidates if not stream.is_empty]
    if len(filled) > 1:
        raise DataError(
            f"{len(filled)} streams fit: {describe(filled, streams)}. "
            f"Set `{setting}` to the quoted text of the one you mean."
        )
    return (filled or candidates)[0]


def selector(stream: XdfStream, streams: Sequence[XdfStream]) -> str:
    """The first text that names this stream and no other."""
    unique = (text for text in stream.selectors if len(matches(streams, text)) == 1)
    return next(unique, stream.selectors[-1])


def describe(shown: Sequence[XdfStream], streams: Sequence[XdfStream]) -> str:
    return "; ".join(
        f"{selector(stream, streams)!r} (name {stream.name}, type {stream.type or 'none'}, "
        f"{stream.raw.n_channels} channels, {len(stream.raw.starts)} samples)"
        for stream in shown
    )
