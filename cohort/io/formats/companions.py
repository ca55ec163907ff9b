"""The other files of a recording in one of the rarer formats."""

from pathlib import Path

from cohort.io.files.folders import names_ending, sibling
from cohort.io.formats import ending_of
from cohort.io.formats.makers import curry, nihon_kohden, persyst


def companions(path: Path) -> list[Path]:
    """The files that are read with this one, and so belong in the recording's key."""
    match ending_of(path.name):
        case ".cdt" | ".dat":
            return curry.companions(path)
        case ".eeg":
            return nihon_kohden.companions(path)
        case ".lay":
            return persyst.companions(path)
        case ".data":
            return _siblings(path, ".head")
        case ".avr" | ".mul":
            return _siblings(path, ".elp")
        case ".ahdr":
            return _siblings(path, ".eeg", ".dat", ".amrk")
        case ".ncs":
            return [path.parent / name for name in names_ending(path.parent, ".ncs")]
        case ".mefd" | ".ds":
            return sorted(file for file in path.rglob("*") if not file.name.startswith("."))
    return []


def _siblings(path: Path, *endings: str) -> list[Path]:
    found = (sibling(path, ending) for ending in endings)
    return [file for file in found if file is not None]
