"""EDF, EDF+ and BDF.

The records are decoded here because MNE's reader closes the gaps of EDF+D, raises every channel to
the highest rate, takes units that it does not know for volts, and accepts a truncated file.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.channels.names import is_electrode, setting_for, type_from_name
from cohort.io.files.text import decode_bytewise
from cohort.io.formats.edf_header import Header, Signal, read_header
from cohort.io.run import Run, channels_in, event_table, volts_per
from cohort.io.settings import ReadOptions
from cohort.limits import check_size
from cohort.schema import GAP
from cohort.wording import counted

# An annotation of EDF+: its onset, byte 21 and its duration, then texts that each end in byte 20.
_TIMED_TEXTS = re.compile(rb"([+-][0-9.]+)(?:\x15([0-9.]*))?\x14([^\0]*)")
_BLOCK_BYTES = 2**23
_RESAMPLING_MARGIN = 12
_BIOSEMI_CODE_BITS = 0xFFFF


@dataclass(frozen=True)
class _Stretch:
    """Records that follow each other without a pause."""

    first_record: int
    n_records: int
    first_sample: int


def open_edf(path: Path, options: ReadOptions) -> Run:
    header = read_header(path, options.accept_truncated)
    signals = [signal for signal in header.signals if not signal.is_annotations]
    types = [_type_of(signal.label, options) for signal in signals]
    per_record = _eeg_samples(signals, types)
    sfreq = per_record / header.record_seconds
    # 0.1 s is not exact in binary, and the rates of a cohort are compared.
    if abs(sfreq - round(sfreq)) < 1e-9 * sfreq:
        sfreq = round(sfreq)
    check_size(len(signals), sfreq, header.n_records * per_record)
    events, record_times = _annotations(path, header)
    stretches = _stretches(header, record_times, sfreq, per_record)
    ends = [part.first_sample + part.n_records * per_record for part in stretches]
    channels = _channels(signals, header)
    samples = _Samples(path, header, signals, types, stretches, per_record)
    run = Run(float(sfreq), ends[-1], channels, samples.read, events, notes=list(header.notes))
    if header.sample_bytes == 3:
        run.trigger_bits = _BIOSEMI_CODE_BITS
    for end, following in zip(ends, stretches[1:], strict=False):
        run.spans.append((end / sfreq, following.first_sample / sfreq, GAP, "recording paused"))
    if run.spans:
        run.notes.append(f"The recording has {counted(len(run.spans), 'pause')}, kept as gaps.")
    if others := [signal for signal in signals if signal.samples != per_record]:
        rates = (f"{item.label} ({item.samples / header.record_seconds:g} Hz)" for item in others)
        run.notes.append(f"Resampled to the EEG's {sfreq:g} Hz: {listed(rates, 8)}.")
    eeg = [signal for signal, kind in zip(signals, types, strict=True) if kind == "eeg"]
    for name, mark, strictest in (("highpass", "HP", max), ("lowpass", "LP", min)):
        pattern = re.compile(rf"{mark}: *([0-9]*[.,]?[0-9]+) *(k?Hz|s)?")
        found = (pattern.search(signal.filters) for signal in eeg)
        if cutoffs := [_hertz(*cutoff.groups()) for cutoff in found if cutoff]:
            run.attrs[name] = strictest(cutoffs)
    return run


def _channels(signals: list[Signal], header: Header) -> pd.DataFrame:
    units = [signal.unit for signal in signals]
    channels = channels_in(units, [signal.label for signal in signals])
    is_uncalibrated = [not signal.is_calibrated for signal in signals]
    channels.loc[is_uncalibrated, "fault"] = "no calibration in the header"
    is_status = [_is_status(signal, header) for signal in signals]
    channels.loc[is_status, ["type", "unit", "scale"]] = "stim", "", 1.0
    return channels


def _hertz(number: str, unit: str | None) -> float:
    value = float(number.replace(",", "."))
    if unit == "s" and value:  # a time constant
        return 1 / (2 * np.pi * value)
    if unit == "kHz":
        return value * 1000
    return value


def _type_of(label: str, options: ReadOptions) -> str:
    name = options.rename.get(setting_for(options.rename, label) or "", label)
    if options.trigger_channel and setting_for({options.trigger_channel: ""}, name, label):
        return "stim"
    if chosen := setting_for(options.channel_types, name, label):
        return options.channel_types[chosen]
    return type_from_name(name)


def _is_status(signal: Signal, header: Header) -> bool:
    """BioSemi's Status channel holds bits, whatever range its header gives."""
    rescaled = signal.physical[0] >= -1 and signal.gain < 1
    return header.sample_bytes == 3 and signal.label.lower() == "status" and not rescaled


def _eeg_samples(signals: list[Signal], types: list[str]) -> int:
    eeg = [signal for signal, kind in zip(signals, types, strict=True) if kind == "eeg"]
    named = [signal for signal in eeg if is_electrode(signal.label)]
    counts = Counter(signal.samples for signal in named or eeg or signals)
    return max(counts, key=lambda samples: (counts[samples], samples))


def _annotations(path: Path, header: Header) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """The events, and the time at which each record starts, both from the first sample."""
    rows = []
    times = np.full(header.n_records, np.nan)
    lists = [signal for signal in header.signals if signal.is_annotations]
    with path.open("rb", buffering=0) as file:
        for signal in lists:
            for record in range(header.n_records):
                file.seek(header.data_offset + record * header.record_bytes + signal.offset)
                content = file.read(signal.samples * header.sample_bytes)
                for place, (onset, duration, texts) in enumerate(_TIMED_TEXTS.findall(content)):
                    # A record's first annotation has no text, and tells when the record starts.
                    if signal is lists[0] and place == 0 and texts[:1] in (b"\x14", b""):
                        times[record] = float(onset)
                    labels = (decode_bytewise(text) for text in texts.split(b"\x14") if text)
                    rows += [(float(onset), float(duration or 0), label) for label in labels]
    origin = 0.0
    if header.n_records and np.isfinite(times[0]):
        origin = times[0]
    events = event_table(*zip(*rows, strict=True))
    return events.assign(onset=events["onset"] - origin), times - origin


def _stretches(
    header: Header, times: NDArray[np.float64], sfreq: float, per_record: int
) -> list[_Stretch]:
    # Some programs write pauses and still call the file continuous.
    steps = np.diff(times) / header.record_seconds
    paused = steps.size and steps.min() > 0.999 and steps.max() > 1.5 and np.median(steps) < 1.001
    if not (header.discontinuous or paused):
        return [_Stretch(0, header.n_records, 0)]
    if np.isnan(times).any():
        raise DataError(
            "it is discontinuous (EDF+D), but its records have no times. Export it again."
        )
    tolerance = max(0.5 / sfreq, 0.001) * 1.01
    firsts = [0]
    for record, time in enumerate(times):
        late = time - times[firsts[-1]] - (record - firsts[-1]) * header.record_seconds
        if late < -tolerance:
            raise DataError(f"its records overlap in time at {time:g} s. Export it again.")
        if late > tolerance:
            firsts.append(record)
    counts = np.diff([*firsts, header.n_records])
    return [
        _Stretch(first, int(count), round(times[first] * sfreq))
        for first, count in zip(firsts, counts, strict=True)
    ]


@dataclass(frozen=True)
class _Samples:
    path: Path
    header: Header
    signals: list[Signal]
    types: list[str]
    stretches: list[_Stretch]
    per_record: int

    def read(self, picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        data = np.zeros((len(picks), stop - start), dtype=np.float32)
        step = max(1, _BLOCK_BYTES // self.header.record_bytes) * self.per_record
        for part in self.stretches:
            end = min(stop, part.first_sample + part.n_records * self.per_record)
            for first in range(max(start, part.first_sample), end, step):
                target = data[:, first - start : min(first + step, end) - start]
                self._fill(target, picks, part, first - part.first_sample)
        return data

    def _fill(
        self, target: NDArray[np.float32], picks: Sequence[int], part: _Stretch, start: int
    ) -> None:
        header, length = self.header, target.shape[1]
        lengths = {self.signals[pick].samples for pick in picks}
        margin = 0
        if lengths - {self.per_record}:
            margin = math.ceil(_RESAMPLING_MARGIN / min(*lengths, self.per_record))
        first = max(0, start // self.per_record - margin)
        last = min(part.n_records, math.ceil((start + length) / self.per_record) + margin)
        offset = header.data_offset + (part.first_record + first) * header.record_bytes
        records = np.fromfile(
            self.path, np.uint8, (last - first) * header.record_bytes, offset=offset
        )
        records = records.reshape(last - first, header.record_bytes)
        skip = start - first * self.per_record
        for row, pick in zip(target, picks, strict=True):
            values = self._physical(records, self.signals[pick])
            row[:] = self._at_eeg_rate(values, pick)[skip : skip + length]

    def _physical(self, records: NDArray[np.uint8], signal: Signal) -> NDArray[np.float64]:
        width = self.header.sample_bytes
        raw = records[:, signal.offset : signal.offset + signal.samples * width].reshape(-1, width)
        if width == 2:
            digital = np.ascontiguousarray(raw).view("<i2")[:, 0]
        else:
            # 24 bits, the lowest byte first and the sign in the last.
            digital = raw[:, 2].view(np.int8).astype(np.int32) << 16
            digital |= raw[:, 1].astype(np.int32) << 8 | raw[:, 0]
        if _is_status(signal, self.header):
            return (digital & 0xFFFFFF).astype(float)
        values = (digital - signal.digital[0]) * signal.gain + signal.physical[0]
        return values * (volts_per(signal.unit) or 1.0)

    def _at_eeg_rate(self, values: NDArray[np.float64], pick: int) -> NDArray[np.float64]:
        own = self.signals[pick].samples
        if own == self.per_record:
            return values
        if self.types[pick] == "stim":
            # Codes must stay whole, and a pulse between two EEG samples must not be lost.
            starts = np.arange(len(values) // own * self.per_record) * own // self.per_record
            return np.maximum.reduceat(values, starts)
        from scipy.signal import resample_poly

        level = values.mean()
        return resample_poly(values - level, self.per_record, own, padtype="edge") + level
