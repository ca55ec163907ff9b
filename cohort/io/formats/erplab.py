"""ERPLAB's averages: a MATLAB file with the structure ``ERP``."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.formats.eeglab_structures import (
    MICROVOLT,
    channels_and_positions,
    load_structure,
    records_in,
    text_in,
)
from cohort.io.formats.epoched import run_of_averages
from cohort.io.run import Run
from cohort.io.settings import ReadOptions


def holds_averages(path: Path, options: ReadOptions) -> bool:
    """An ERPset holds nothing else."""
    return True


def open_erp(path: Path, options: ReadOptions) -> Run:
    erp = load_structure(path, ("ERP",)).get("ERP")
    if not isinstance(erp, dict) or not {"bindata", "srate", "times"} <= erp.keys():
        raise DataError(
            "it is a MATLAB file, but no ERPset with ERP.bindata, ERP.srate and ERP.times. Save it "
            "again with ERPLAB."
        )
    kind = text_in(erp.get("datatype")) or "ERP"
    if kind.upper() != "ERP":
        raise DataError(f"it holds {kind} data, and no voltages over time. Use the ERPset before.")
    sfreq, times = float(erp["srate"]), np.ravel(erp["times"]) / 1000
    if not np.allclose(np.diff(times) * sfreq, 1, rtol=0.01):
        raise DataError(f"its times do not fit its rate of {sfreq:g} Hz. Save it again.")
    n_channels = int(erp.get("nchan", len(records_in(erp.get("chanlocs")))))
    data = _bins(erp["bindata"], n_channels, len(times))
    channels, positions = channels_and_positions(erp, n_channels)
    run = run_of_averages(
        data * MICROVOLT,
        sfreq,
        times[0],
        channels,
        names=_descriptions(erp.get("bindescr"), len(data)),
        n_trials=_accepted(erp.get("ntrials"), data),
    )
    run.positions = positions
    return run


def _bins(values: Any, n_channels: int, n_times: int) -> NDArray[np.float64]:
    """Bin x channel x time. The file has channel x time x bin, less any axis of length one."""
    values = np.asarray(values, dtype=float)
    if not values.size or not n_channels or values.size % (n_channels * n_times):
        raise DataError("its data do not have the size that it states. Save it again.")
    return values.reshape(n_channels, n_times, -1).transpose(2, 0, 1)


def _descriptions(given: Any, n_bins: int) -> list[str]:
    texts = [given]
    if isinstance(given, list | np.ndarray):
        texts = list(given)
    texts += [None] * (n_bins - len(texts))
    return [text_in(text) for text in texts[:n_bins]]


def _accepted(ntrials: Any, data: NDArray[np.float64]) -> list[int | None]:
    """A bin without trials is all zeros. One that was computed from others may state no count."""
    stated = np.empty(0)
    if isinstance(ntrials, dict):
        stated = np.ravel(ntrials.get("accepted", ()))
    counts: list[int | None] = []
    for number, values in enumerate(data):
        if not np.nan_to_num(values).any():
            counts.append(0)
        elif number < len(stated) and stated[number] > 0:
            counts.append(int(stated[number]))
        else:
            counts.append(None)
    return counts
