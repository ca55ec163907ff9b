"""Which events a label in ``[conditions]`` means."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError, listed

_MARKER_TYPE = re.compile(r"(Stimulus|Response|Comment|Event|Optic|Toggle|Marker)/(.+)", re.DOTALL)
_IMPLIED_TYPES = {"S": "Stimulus", "R": "Response"}


def matching(labels: Sequence[str], wanted: Sequence[str]) -> NDArray[np.bool_]:
    """Which of ``labels`` are one of ``wanted``.

    ``S  1``, ``S1`` and ``Stimulus/S  1`` are one label, and so are ``1`` and ``1.0``. Letter case
    and everything else count: ``S1``, ``R1``, ``s1``, ``01`` and ``1`` all differ. A BrainVision
    marker's type may be left out unless two types share the description.
    """
    parts = {label: _parts(str(label)) for label in set(labels)}
    present = set(parts.values())
    chosen = set()
    for name in wanted:
        kind, code = _parts(str(name))
        found = {(kind, code)} & present
        if not found and not kind:
            found = {part for part in present if part[1] == code}
        if len(found) > 1:
            candidates = sorted(repr(label) for label, part in parts.items() if part in found)
            raise DataError(
                f"The event {name!r} could be any of {listed(candidates)}. Write the one you mean "
                "in full in [conditions]."
            )
        chosen |= found
    return np.array([parts[label] in chosen for label in labels], dtype=bool)


def plain_number(label: str) -> str:
    """Write ``1.0`` as ``1``; other labels stay as they are."""
    if whole := re.fullmatch(r"(-?[0-9]+)\.0+", label):
        return whole[1]
    return label


def code_of(label: str) -> str:
    """A label without its marker type and padding: ``S1`` for ``Stimulus/S  1``."""
    return _parts(label)[1]


def _parts(label: str) -> tuple[str, str]:
    """The marker type, if it says more than the code does, and the code."""
    kind = ""
    code = label.strip()
    if typed := _MARKER_TYPE.fullmatch(code):
        kind = typed[1]
        code = typed[2].strip()
    if marker := re.fullmatch(r"([A-Z]) *([0-9]+)", code):
        letter, number = marker.groups()
        if _IMPLIED_TYPES.get(letter) == kind:
            kind = ""
        return kind, letter + number
    return kind, plain_number(code)
