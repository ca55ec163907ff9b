"""EGI's .mff and .raw through MNE, with its units and events put right."""

import struct
from pathlib import Path

import mne
import numpy as np

from cohort.errors import DataError
from cohort.extras import require
from cohort.io.formats.through_mne import check_complete, run_from_raw
from cohort.io.run import Run, event_table
from cohort.io.settings import ReadOptions
from cohort.limits import check_size
from cohort.notes import warning

_NEW_SEGMENT = "epoc"


def open_mff(path: Path, options: ReadOptions) -> Run:
    if not path.is_dir():
        raise DataError("an .mff recording is a folder, and this is a file. Unpack it.")
    require("Reading EGI's .mff files", "mffpy")
    run = run_from_raw(mne.io.read_raw_egi(path, exclude=[]), scale=1e-6)
    run.trigger_bits = 0
    check_complete(run)
    return run


def open_egi_raw(path: Path, options: ReadOptions) -> Run:
    with path.open("rb") as file:
        start = file.read(36).ljust(36, b"\0")
    version, sfreq, n_channels, bits, extent, n_samples, n_codes = struct.unpack(
        ">i16xHH2xHHiH", start
    )
    if version in (3, 5, 7):
        raise DataError("it is a segmented EGI file, which is not read. Export it unsegmented.")
    if version not in (2, 4, 6):
        raise DataError("it is not an EGI simple binary file. Give it its real format's ending.")
    check_size(n_channels, sfreq, n_samples)
    sample_bytes = (n_channels + n_codes) * {2: 2, 4: 4, 6: 8}[version]
    size = 36 + 4 * n_codes + n_samples * sample_bytes
    if path.stat().st_size < size:
        raise DataError(
            f"it is truncated: it holds less than the {n_samples / sfreq:g} s that its header "
            "announces. Copy it again."
        )
    scale = 1e-6
    if bits and extent:
        scale = 1.0  # MNE gives microvolts for a file in converter steps, and volts otherwise
    run = run_from_raw(mne.io.read_raw_egi(path), scale=scale)
    run.rescale(dict.fromkeys(range(n_channels), 1e-6))
    if n_extra := (path.stat().st_size - size) // sample_bytes:
        run.notes.append(
            warning(
                f"The header states {n_samples:,} samples, and the file has {n_extra:,} extra. "
                "They are left out. If they belong to the recording, export it again."
            )
        )
    # MNE makes an event of every sample for which a code is on.
    codes = range(n_channels, n_channels + n_codes)
    states = np.zeros((0, 1), dtype=bool)
    if codes:
        states = run.read(codes, 0, n_samples) != 0
    rows, samples = np.nonzero(np.diff(states.astype(np.int8), prepend=0) > 0)
    labels = run.channels["name"][n_channels + rows].replace(_NEW_SEGMENT, "New Segment")
    run.events = event_table(samples / sfreq, 0.0, labels)
    run.trigger_bits = 0
    return run
