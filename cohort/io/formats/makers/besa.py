"""BESA's exports as text: ``.avr`` holds an average, and ``.mul`` an average or a recording."""

import re
from pathlib import Path

import mne

from cohort.errors import DataError
from cohort.io.formats.epoched import mark_averages
from cohort.io.formats.through_mne import run_from_raw
from cohort.io.run import Run
from cohort.io.settings import ReadOptions


def open_besa(path: Path, options: ReadOptions) -> Run:
    if path.suffix not in (".avr", ".mul"):
        raise DataError("BESA's files are read only with their endings in lower case. Rename it.")
    stored = mne.io.read_evoked_besa(path)
    with path.open("rb") as file:
        announced = re.search(rb"(?:Npts|TimePoints)=\s*([0-9]+)", file.readline())
    if announced and int(announced[1]) != len(stored.times):
        raise DataError(
            f"it holds {len(stored.times)} samples, and its header announces {int(announced[1])}. "
            "Copy it again, or export each segment to a file of its own."
        )
    run = run_from_raw(mne.io.RawArray(stored.data, stored.info), scale=1e-6)
    # The format does not say which it is, but only an average starts before its event.
    if path.suffix == ".avr" or stored.tmin < 0:
        mark_averages(run, [stored.comment or ""], [None], stored.tmin)
    return run
