"""Write a stream as Motion-BIDS, or as a physiological recording."""

import gzip
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.io.body.bids_streams import MOTION_TYPES, STAMPS, STAMPS_ORIGIN
from cohort.io.body.channels import QUATERNION
from cohort.io.body.convert.dataset import write_json, write_tsv
from cohort.io.body.stream import Stream

_LARGE = 1e5  # counters and device clocks, which nine digits would round
_MOST_FILLER = 10**6  # rows


def _write_values(path: Path, stamps: NDArray[np.float64], values: NDArray[np.float64]) -> None:
    """The values, then their stamps to the microsecond."""
    table = pd.DataFrame(values.T)
    for row in np.flatnonzero((np.abs(values) > _LARGE).any(axis=1)):
        table[row] = _as_text(values[row], "%.17g")
    table["stamps"] = _as_text(stamps, "%.6f")
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if path.suffix == ".gz":  # without a name or a time, which BIDS counts as private
            file = stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
        table.to_csv(
            file,
            sep="\t",
            header=False,
            index=False,
            na_rep="n/a",
            float_format="%.9g",
            lineterminator="\n",
        )


def _as_text(values: NDArray[np.float64], form: str) -> NDArray[np.str_]:
    return np.where(np.isnan(values), "n/a", np.char.mod(form, values))


def _rate(times: NDArray[np.float64]) -> float:
    """Samples per second, dropouts aside."""
    steps = np.diff(times)
    return float(1 / steps[steps < 3 * np.median(steps)].mean())


def write_motion(stem: Path, stream: Stream, metadata: Mapping[str, Any]) -> tuple[Path, float]:
    """Write the three files of a tracking system; return the main one and its start in seconds."""
    channels = stream.channels
    types = [MOTION_TYPES.get(quantity, "MISC") for quantity in channels["quantity"]]
    prefix = np.where(channels["quantity"] == QUATERNION, "quat_", "")
    latency = "latency"
    if latency in channels.index:
        latency = "latency_of_sample"
    table = pd.DataFrame(
        {
            "name": [*channels.index, latency],
            "component": [*(prefix + channels["axis"]), ""],
            "type": [*types, "LATENCY"],
            "tracked_point": [*channels["body"], ""],
            "units": [*channels["unit"].replace("1", "n/a"), "s"],
        }
    )
    write_tsv(Path(f"{stem}_channels.tsv"), table)
    start = round(float(stream.stamps.min()), 6)
    file = Path(f"{stem}_motion.tsv")
    _write_values(file, stream.stamps - start, stream.values)
    rate = _rate(stream.sample_times("auto")[1])
    counts = {f"{kind}ChannelCount": int(n) for kind, n in table["type"].value_counts().items()}
    described = {
        "TrackingSystemName": stream.name,
        "SamplingFrequency": stream.nominal_rate or rate,
        "SamplingFrequencyEffective": rate,
        "RecordingDuration": float(np.ptp(stream.stamps)),
        "MotionChannelCount": len(table),
        "TrackedPointsCount": len(set(channels["body"]) - {""}),
        "MissingValues": "n/a",
    }
    write_json(Path(f"{stem}_motion.json"), described | counts | dict(metadata))
    return file, start


def write_physio(stem: Path, stream: Stream, metadata: Mapping[str, Any]) -> None:
    """Rows of n/a stand in for dropouts, so that programs that ignore the stamps stay in step."""
    samples, times, _ = stream.sample_times("auto")
    rate = _rate(times)
    steps = np.ones(stream.stamps.size, dtype=np.int64)
    pauses = np.diff(times) * rate
    steps[samples[1:]] = np.where(pauses > 2.5, np.rint(pauses), 1)
    if steps.sum() > max(10 * steps.size, _MOST_FILLER):  # bursts, which have no rate to keep
        steps[:] = 1
    rows = np.cumsum(steps) - 1
    filled = np.full((1 + len(stream.values), rows[-1] + 1), np.nan)
    filled[0, rows], filled[1:, rows] = stream.stamps, stream.values
    _write_values(Path(f"{stem}_physio.tsv.gz"), filled[0], filled[1:])

    channels = stream.channels.rename(index={STAMPS: f"device_{STAMPS}"})
    described: dict[str, Any] = {
        "SamplingFrequency": float(rows[-1] / (times[-1] - times[0])),
        "StartTime": float(times[0]),
        "Columns": [*channels.index, STAMPS],
        STAMPS: {
            "Description": "Time stamp of the sample on the time axis of the EEG",
            "Origin": STAMPS_ORIGIN,
            "Units": "s",
        },
    }
    units = channels["unit"].replace("1", "n/a")
    for name, kind, unit in zip(channels.index, channels["type"], units, strict=True):
        described.setdefault(name, {"Type": kind, "Units": unit})
    write_json(Path(f"{stem}_physio.json"), described | dict(metadata))
