"""One opened file, as every format's reader hands it over."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cohort.limits import check_size
from cohort.methods.signal.amplitudes import as_excerpts, excerpt_ranges

Span = tuple[float, float, str, str]
"""Start and stop in seconds, kind and reason."""

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


@lru_cache(maxsize=256)
def volts_per(unit: str) -> float | None:
    """The size of a unit of voltage in any of its spellings; ``None`` for other units."""
    name = unit.strip().lower().removesuffix("s").replace("olt", "")
    # Besides its two signs, this is what other code pages make of a µ.
    for micro in ("âµ", "µ", "μ", "micro", "ƒê", "æ", "\ufffd", "?"):
        name = name.replace(micro, "u")
    return VOLTS.get(name.replace("milli", "m").replace("nano", "n"))


def channel_table(names: Sequence[str], **columns: Any) -> pd.DataFrame:
    """The channels in the file's order.

    ``type`` is ``eeg`` unless the file says otherwise. ``unit`` is that of the values which
    ``Run.read`` returns, or ``""`` if the file states none, and ``scale`` is what the reader
    multiplied the file's own numbers by to get there. ``reference`` is what a channel was measured
    against, if the file says so channel by channel.
    """
    defaults = {"type": "eeg", "unit": "V", "scale": 1.0, "fault": "", "reference": ""}
    return pd.DataFrame({"name": list(names), "source": list(names)} | defaults | columns)


def channels_in(units: Sequence[str], names: Sequence[str], **columns: object) -> pd.DataFrame:
    """The table of channels whose values are in these units, which may be blank."""
    stated = []
    scales = []
    for unit in units:
        if volts := volts_per(unit):
            stated.append("V")
            scales.append(volts)
        else:
            stated.append(unit)
            scales.append(1.0)
    return channel_table(names, unit=stated, scale=scales, **columns)


def event_table(
    onset: ArrayLike = (), duration: ArrayLike = 0.0, label: Iterable[object] = ()
) -> pd.DataFrame:
    """Events with onsets in seconds from the file's first sample."""
    table = pd.DataFrame({"onset": np.asarray(onset, dtype=float)})
    texts = np.array([str(text) for text in label], dtype=object)
    return table.assign(duration=np.asarray(duration, dtype=float), label=texts)


@dataclass(frozen=True)
class Positions:
    """Electrode positions by name, with x to the right, y to the nose and z up, in any unit."""

    points: dict[str, NDArray[np.float64]]
    fiducials: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Any of ``nasion``, ``lpa`` and ``rpa``."""


@dataclass
class Run:
    """A file's headers, and a way to its samples. Reading completes it step by step."""

    sfreq: float
    n_samples: int
    channels: pd.DataFrame
    """From ``channel_table``."""
    read: Callable[[Sequence[int], int, int], NDArray[np.float32]]
    """``read(channel indices, start, stop)`` gives a new channel x time array."""
    events: pd.DataFrame = field(default_factory=event_table)
    spans: list[Span] = field(default_factory=list)
    positions: Positions | None = None
    trigger_bits: int | None = None
    """The bits of a trigger channel that can hold a code; 0 if ``events`` has its events."""
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    streams: list[str] | None = None
    """The texts that name its streams of numbers, if it is an XDF file."""
    size: float = 0.0
    """The usual standard deviation of its EEG in volts, once the units are settled."""
    excursions: str = "warn"
    """The job's setting of that name, for when the samples are read."""

    def __post_init__(self) -> None:
        check_size(len(self.channels), self.sfreq, self.n_samples)

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    def of_type(self, *types: str) -> list[int]:
        return np.flatnonzero(self.channels["type"].isin(types)).tolist()

    def excerpts(self, picks: Sequence[int]) -> NDArray[np.float64]:
        """A few single seconds from all over the run, shape (excerpt, channel, time)."""
        ranges = excerpt_ranges(self.n_samples, self.sfreq)
        return as_excerpts([self.read(picks, start, stop) for start, stop in ranges])

    def rescale(self, volts: Mapping[int, float]) -> None:
        """Declare how many volts one of the file's own numbers is, by channel index."""
        if not volts:
            return
        picks, read = list(volts), self.read
        gains = np.ones(len(self.channels))
        gains[picks] = list(volts.values()) / self.channels["scale"].to_numpy()[picks]
        self.channels.loc[picks, "scale"] = list(volts.values())
        self.channels.loc[picks, "unit"] = "V"

        def rescaled(indices: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
            data = read(indices, start, stop)
            data *= gains[list(indices), np.newaxis]
            return data

        self.read = rescaled
