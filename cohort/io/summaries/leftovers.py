"""The files of a folder that a job does not read, for whoever sets the job up."""

from collections.abc import Iterable
from pathlib import Path

from cohort.io.discovery.candidates import is_side_table, recordings_among, stem_of
from cohort.io.discovery.propose import input_files
from cohort.io.discovery.recordings import Discovery
from cohort.io.files.text import natural_key
from cohort.io.formats import ending_of, is_general
from cohort.io.settings import InputSettings

_NEVER_SIGNALS = {
    *(".json", ".toml", ".yaml", ".yml", ".xml", ".ini", ".md", ".html", ".pdf", ".doc", ".docx"),
    *(".xls", ".xlsx", ".sav", ".png", ".jpg", ".jpeg", ".svg", ".py", ".m", ".r", ".sh", ".log"),
    *(".elc", ".sfp", ".locs", ".ced", ".elp", ".bvef", ".xyz", ".nev", ".db"),
}


def leftovers(settings: InputSettings, found: Discovery) -> tuple[list[str], list[str]]:
    """The recordings that are left out at any depth, and the files of no format that is read.

    Headers, markers and copies of a recording that is read are neither, nor are tables and logs.
    """
    root = settings.path
    if settings.pattern is None:
        return [item["file"] for item in found.left_out], []
    read = []
    for source in found.sources:
        read += [file.relative_to(root).as_posix() for file in source.files]
    others = _apart_from(read, input_files(root))
    recordings = recordings_among(root, others)
    unknown = [
        name
        for name in _apart_from(recordings, others)
        if _may_hold_signal(root, name) and root / name != settings.participants
    ]
    return sorted(recordings, key=natural_key), sorted(unknown, key=natural_key)


def _apart_from(recordings: Iterable[str], names: list[str]) -> list[str]:
    stems = set(map(stem_of, recordings))
    return [name for name in names if stem_of(name) not in stems]


def _may_hold_signal(root: Path, name: str) -> bool:
    if not Path(name).suffix or ending_of(name) in _NEVER_SIGNALS:
        return False
    return not (is_general(name) and is_side_table(root, name))
