"""Curry 7 (``.dat``) and Curry 8 and 9 (``.cdt``), continuous or epoched."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from cohort.errors import DataError
from cohort.extras import require
from cohort.io.files.text import read_text
from cohort.io.formats.through_mne import run_from_epochs, run_from_raw
from cohort.io.run import Positions, Run
from cohort.io.settings import ReadOptions

_HEADERS = (".dpa", ".dpo", ".dap")
_SAMPLE_BYTES = 4


def companions(path: Path) -> list[Path]:
    """The files of parameters, labels and events, as far as they exist."""
    if path.suffix.lower() == ".dat":
        named = [path.with_suffix(ending) for ending in (".dap", ".rs3", ".cef", ".ceo")]
    else:
        named = [Path(f"{path}{ending}") for ending in (".dpa", ".dpo", ".cef", ".ceo", ".hpi")]
    return [file for file in named if file.exists()]


def open_curry(path: Path, options: ReadOptions) -> Run:
    require("Reading Curry files", "curryreader")
    files = companions(path)
    header_file = next((file for file in files if file.suffix in _HEADERS), None)
    if header_file is None:
        raise DataError(
            "Curry's file of parameters (.cdt.dpa, .cdt.dpo or .dap) is missing. Put it beside "
            "the data, under the same name and with endings in lower case."
        )
    header = read_text(header_file)
    _check_samples(path, header)
    with _logging_kept():
        opened = mne.io.read_raw_curry(path)
    if isinstance(opened, mne.BaseEpochs):
        # MNE starts every epoch at 0 s.
        start = float(_parameter(header, "TriggerOffsetUsec") or 0) / 1e6
        run = run_from_epochs(opened.load_data().shift_time(start), scale=1e-6)
    else:
        run = run_from_raw(opened, scale=1e-6)
    if len(run.events):
        run.trigger_bits = 0
    # MNE turns the other channels, the trigger among them, into volts without saying so.
    if set(re.findall(r"DataUnit\s*=\s*(\S+)", header)) <= {"uV", "fT"}:
        run.channels.loc[run.of_type("misc"), ["unit", "scale"]] = ["V", 1e-6]
    if run.positions is not None and not _has_nasion(files):
        # Curry's x points left and its y back. The fiducials are MNE's guesses, made unaware of it.
        points = run.positions.points
        run.positions = Positions({name: point * (-1, -1, 1) for name, point in points.items()})
    return run


def _parameter(header: str, name: str) -> str:
    found = re.search(rf"(?m)^\s*{name}\s*=[ \t]*(\S*)", header)
    if found is None:
        return ""
    return found[1]


def _check_samples(path: Path, header: str) -> None:
    """Refuse what MNE would read as other numbers than those in the file."""
    remedy = "Save it from Curry in the raw float format."
    if not _parameter(header, "NumChannels"):
        raise DataError(f"its file of parameters is damaged, or older than Curry 7. {remedy}")
    if _parameter(header, "DataSampOrder") == "CHAN":
        raise DataError(f"it is stored channel by channel, which is not read. {remedy}")
    is_text = _parameter(header, "DataFormat") == "ASCII"
    if is_text != (_parameter(header, "DataByteOrder") == "ASCII"):
        raise DataError(f"its parameters leave open whether the samples are text. {remedy}")
    size = _SAMPLE_BYTES
    for name in ("NumChannels", "NumSamples", "NumTrials"):
        size *= int(_parameter(header, name) or 1)
    if not is_text and path.stat().st_size < size:
        raise DataError("it is truncated or compressed. Copy it again, or save it as raw floats.")


def _has_nasion(files: list[Path]) -> bool:
    texts = (read_text(file) for file in files if file.suffix in (*_HEADERS, ".rs3"))
    return any(re.search(r"(?im)^nas(ion)?$", text) for text in texts)


@contextmanager
def _logging_kept() -> Iterator[None]:
    """curryreader sets up the logging of the whole process, unless that has a handler."""
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
