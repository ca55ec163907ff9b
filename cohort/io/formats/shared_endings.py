"""Endings that do not tell what a file is.

Several makers use ``.eeg``, ``.dat`` and ``.data``, and a text or MATLAB file may hold anything.
"""

import codecs
import pkgutil
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from cohort.errors import DataError
from cohort.io.files.folders import sibling
from cohort.io.formats import GENERAL_READERS, MAKERS, TEXT_ENDINGS

if TYPE_CHECKING:
    from cohort.io.run import Run
    from cohort.io.settings import ReadOptions

_HEADERS = (".vhdr", ".ahdr", ".lay")
_NIHON_KOHDEN = (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2100")
_BCI2000 = (b"BCI2000V=", b"HeaderLen=")


def holds_recording(path: Path) -> bool:
    """Whether the start of a text or MATLAB file looks like a signal. It never raises."""
    name = path.name.lower()
    if name.endswith(".mat"):
        look = "cohort.io.formats.matlab.reader:looks_like_eeg"
    elif name.removesuffix(".gz").endswith(TEXT_ENDINGS):
        look = "cohort.io.formats.delimited.reader:looks_like_eeg"
    else:
        return False
    looks_like_eeg = pkgutil.resolve_name(look)
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(looks_like_eeg(path))
    except Exception:
        return False


def reader_by_content(path: Path) -> str | None:
    """The reader that the file's start or its neighbours ask for, if any."""
    match path.suffix.lower():
        case ".eeg" if _start(path).startswith(_NIHON_KOHDEN):
            return "cohort.io.formats.makers.nihon_kohden:open_nihon_kohden"
        case ".dat" if sibling(path, ".dap"):
            return "cohort.io.formats.makers.curry:open_curry"
        case ".dat" if _start(path).startswith(_BCI2000):
            return "cohort.io.formats.makers.bci2000:open_bci2000"
        case ".data" if sibling(path, ".head"):
            return "cohort.io.formats.makers.others:open_nicolet"
    return None


def header_of(path: Path) -> Path | None:
    """The file through which this one is read, if it only holds that one's samples."""
    found = (sibling(path, ending) for ending in _HEADERS)
    header = next(filter(None, found), None)
    if header and reader_by_content(path) is None:
        return header
    return None


def open_by_content(path: Path, options: "ReadOptions") -> "Run":
    ending = path.suffix.lower()
    reader = reader_by_content(path)
    if reader is None and ending in GENERAL_READERS and _is_text(_start(path)):
        reader = GENERAL_READERS[ending]
    if reader is None:
        raise DataError(
            f"it is no recording from {MAKERS[ending]}, or its header is missing. Curry 7 needs a "
            ".dap file beside it, and Nicolet a .head file. BrainVision is read through its .vhdr "
            "file and Persyst through its .lay file. Export any other format as EDF."
        )
    run: Run = pkgutil.resolve_name(reader)(path, options)
    return run


def _is_text(start: bytes) -> bool:
    return b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _start(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(256)
    except OSError:
        return b""
