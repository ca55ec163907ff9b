"""Files of electrode positions."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohort.errors import DataError, listed
from cohort.io.files.tables import find_column, need_column, numbers, read_table
from cohort.io.files.text import is_number, read_text
from cohort.io.run import Positions

Named = Iterable[tuple[str, ArrayLike]]

_FIDUCIAL_NAMES = {
    "nasion": ("nasion", "nas", "nz", "fidnz"),
    "lpa": ("lpa", "fidt9", "leftear", "left"),
    "rpa": ("rpa", "fidt10", "rightear", "right"),
}
_NAME_COLUMNS = ("name", "label", "labels", "ch_name", "channel", "electrode", "site")


def read_electrodes(path: Path) -> Positions:
    """Read every position of a file, in its own unit; see ``geometry.to_head_frame``."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise DataError(f"{path} is not a known kind of electrode file ({listed(_READERS)}).")
    try:
        named = list(reader(path))
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{path} is not a readable {path.suffix} file: {error}") from error
    return positions_from(named, str(path))


def positions_from(named: Named, origin: str = "the file") -> Positions:
    """Set the fiducials apart, and leave out points that are nameless, blank or all zero."""
    points: dict[str, NDArray[np.float64]] = {}
    for name, given in named:
        point = np.asarray(given, dtype=float)
        if not (name and np.isfinite(point).all() and point.any()):
            continue
        if not np.array_equal(points.setdefault(name, point), point):
            raise DataError(f"{origin} has two positions for {name!r}. Remove or rename one.")
    fiducials = {}
    for fiducial, spellings in _FIDUCIAL_NAMES.items():
        for name in [name for name in points if name.casefold() in spellings]:
            fiducials[fiducial] = points[name]
            if name.casefold() != "nz":  # Nz is also an electrode
                del points[name]
    return Positions(points, fiducials)


def from_angles(theta: float, phi: float, radius: float = 1.0) -> NDArray[np.float64]:
    """BESA's and BrainVision's angles: degrees from the vertex, and from the right ear."""
    theta, phi = np.radians([theta, phi])
    return radius * np.array(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )


def from_polar(theta: float, radius: float) -> NDArray[np.float64]:
    """EEGLAB's flat map: degrees clockwise from the nose, and a radius of 0.5 at the equator."""
    return from_angles(radius * 180, 90 - theta)


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if (words := line.split()) and not words[0].startswith(("#", "//")):
            yield number, words


def _floats(words: Sequence[str]) -> list[float]:
    return [float(word.replace(",", ".")) for word in words]


def _numeric(words: Sequence[str], count: int) -> bool:
    return len(words) == count and all(is_number(word) or word == "NaN" for word in words)


def _bad_line(path: Path, number: int, form: str) -> DataError:
    return DataError(f"{path}, line {number}: expected {form}. Correct or remove that line.")


def _sfp(path: Path) -> Named:
    for number, words in _lines(path):
        if len(words) < 4 or not _numeric(words[-3:], 3):
            raise _bad_line(path, number, "a name, x, y and z")
        if words[0].lower() != "headshape":
            yield " ".join(words[:-3]), _floats(words[-3:])


def _xyz(path: Path) -> Named:
    for number, words in _lines(path):
        if len(words) < 5 or not _numeric(words[1:4], 3):
            raise _bad_line(path, number, "a number, x, y, z and a name")
        yield " ".join(words[4:]), _floats(words[1:4])


def _locs(path: Path) -> Named:
    for number, words in _lines(path):
        if len(words) < 4 or not _numeric(words[1:3], 2):
            raise _bad_line(path, number, "a number, an angle, a radius and a name")
        yield " ".join(words[3:]).rstrip("."), from_polar(*_floats(words[1:3]))


def _elc(path: Path) -> Named:
    section, stated = "", None
    points, inline, labels = [], [], []
    for number, words in _lines(path):
        line = " ".join(words)
        if count := re.fullmatch(r"NumberPositions ?= ?([0-9]+)", line, re.IGNORECASE):
            stated = int(count[1])
        elif re.match(r"(?i)(positions|labels|polygons|headshape|number|unit|reference)", line):
            section = line.lower()
        elif section == "positions":
            name, _, values = line.rpartition(":")
            if not _numeric(values.split(), 3):
                raise _bad_line(path, number, "x, y and z")
            points.append(_floats(values.split()))
            inline.append(name.strip())
        elif section == "labels":
            labels.append(words)
    names = list(chain.from_iterable(labels))
    if all(inline):
        names = inline
    elif len(labels) == len(points):
        names = [" ".join(words) for words in labels]
    if len(names) != len(points) or stated not in (None, len(points)):
        raise DataError(
            f"{path} has {len(points)} positions and {len(names)} labels, and announces {stated}. "
            "Export it again."
        )
    return zip(names, points, strict=True)


def _elp(path: Path) -> Named:
    """Two formats have this ending: Polhemus's, which names its points after %N, and BESA's."""
    lines = list(_lines(path))
    if not any(words[0] == "%N" for _, words in lines):
        yield from _besa_elp(path, lines)
        return
    fiducials, name = iter(_FIDUCIAL_NAMES), None
    for _, words in lines:
        if words[0] == "%N":
            name = " ".join(words[1:])
        elif words[0] == "%F" or (name and _numeric(words, 3)):
            x, y, z = _floats(words[-3:])
            point = (-y, x, z)  # the file has the nose along x
            if words[0] == "%F":
                yield next(fiducials), point
            else:
                yield str(name), point
            name = None


def _besa_elp(path: Path, lines: list[tuple[int, list[str]]]) -> Named:
    for number, words in lines:
        if len(words) > 3 and words[0].upper() in ("EEG", "POL", "FID", "REF", "SCP"):
            words = words[1:]
        if _numeric(words[1:3], 2):
            yield words[0], from_angles(*_floats(words[1:3]))
        elif len(words) > 2:
            raise _bad_line(path, number, "a name and two angles")


def _bvef(path: Path) -> Named:
    from defusedxml.ElementTree import fromstring

    for electrode in fromstring(re.sub(r"<\?xml.*?\?>", "", read_text(path)).strip()):
        values = [electrode.findtext(tag) or "nan" for tag in ("Theta", "Phi", "Radius")]
        yield (electrode.findtext("Name") or "").strip(), from_angles(*_floats(values))


def _table(path: Path) -> Named:
    table = read_table(path, _NAME_COLUMNS)
    names = table[need_column(table, _NAME_COLUMNS)]

    def columns(*wanted: str) -> NDArray[np.float64]:
        return np.column_stack([numbers(table, need_column(table, [name])) for name in wanted])

    x = find_column(table, ["x"])
    has_xyz = x is not None and table[x].any()
    if find_column(table, ["sph_theta"]) or path.suffix.lower() == ".ced":
        if not has_xyz:
            return zip(names, [from_polar(*row) for row in columns("theta", "radius")], strict=True)
        # EEGLAB has x to the nose and y to the left.
        return zip(names, columns("y", "x", "z") * [-1, 1, 1], strict=True)
    if not has_xyz and find_column(table, ["phi"]):
        return zip(names, [from_angles(*row) for row in columns("theta", "phi")], strict=True)
    return zip(names, columns("x", "y", "z"), strict=True)


_READERS = {
    ".elc": _elc,
    ".sfp": _sfp,
    ".elp": _elp,
    ".bvef": _bvef,
    ".xyz": _xyz,
    **dict.fromkeys((".locs", ".loc", ".eloc"), _locs),
    **dict.fromkeys((".ced", ".tsv", ".csv", ".txt", ".xlsx"), _table),
}
