"""The content of a MATLAB file, as values under the names that MATLAB would reach them by."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymatreader import read_mat, whosmat

from cohort.errors import DataError
from cohort.io.files.tables import column_key
from cohort.io.files.text import natural_key
from cohort.limits import MAX_VALUES

Variables = dict[str, Any]


def load(path: Path) -> Variables:
    """Structures and cells are taken apart, but for FieldTrip's and EEGLAB's."""
    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
        if max(map(math.prod, shapes), default=0) > MAX_VALUES:
            raise DataError(f"it claims an array of more than the limit of {MAX_VALUES:,} values.")
        # FieldTrip's history of earlier steps can be larger than the data.
        content = read_mat(path, ignore_fields=["previous"])
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"it is truncated, damaged or no MATLAB file ({error}). Copy it again, or save it in "
            "MATLAB with -v7 or -v7.3."
        ) from error
    content = {name: value for name, value in content.items() if not name.startswith(("__", "#"))}
    if is_fieldtrip(content) or is_eeglab(content):
        return {"": content}
    variables: Variables = {}
    for name, value in content.items():
        variables.update(_taken_apart(name, value))
    # The variables of format 7.3 come in another order each time.
    return {name: variables[name] for name in sorted(variables, key=natural_key)}


def _taken_apart(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if is_fieldtrip(value) and _is_array_of_structures(value):
        for number, fields in enumerate(zip(*value.values(), strict=True), 1):
            yield f"{name}({number})", dict(zip(value, fields, strict=True))
    elif isinstance(value, dict) and not (is_fieldtrip(value) or is_eeglab(value)):
        for field, inner in value.items():
            yield from _taken_apart(f"{name}.{field}", inner)
    elif isinstance(value, list) and any(map(_is_structure_or_matrix, value)):
        for number, item in enumerate(value, 1):
            yield from _taken_apart(f"{name}{{{number}}}", item)
    else:
        yield name, value


def _is_structure_or_matrix(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, np.ndarray) and value.ndim > 1)


def _is_array_of_structures(value: Variables) -> bool:
    is_listed = all(isinstance(field, list) for field in value.values())
    return is_listed and all(isinstance(labels, list) for labels in value["label"])


def is_fieldtrip(value: Any) -> bool:
    if not (isinstance(value, dict) and {"label", "time"} <= value.keys()):
        return False
    return bool({"trial", "avg", "individual"} & value.keys())


def is_eeglab(value: Any) -> bool:
    return isinstance(value, dict) and {"data", "nbchan", "pnts", "srate"} <= value.keys()


def numbers_in(value: Any) -> NDArray | None:
    """The value as an array of real numbers, if it is one."""
    if isinstance(value, list) and not all(isinstance(item, int | float) for item in value):
        is_single = (isinstance(item, np.ndarray | np.number) and item.size == 1 for item in value)
        if not all(is_single):
            return None
    if not isinstance(value, list | np.ndarray | np.generic | int | float):
        return None
    array = np.asarray(value)
    if array.dtype.kind in "fiub" and array.size:
        return array
    return None


def texts_in(value: Any) -> list[str] | None:
    """The value as texts, if it is one text, a cell of texts or a matrix of characters."""
    items = value
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        items = value.ravel().tolist()
    elif isinstance(value, str):
        items = [value]
    if not isinstance(items, list) or not any(isinstance(item, str) for item in items):
        return None
    return [item.strip(" \0") if isinstance(item, str) else "" for item in items]


def own_name(name: str) -> str:
    """The last part of ``session.eeg``, without case and punctuation."""
    return column_key(re.sub(r"\{[0-9]+\}", "", name).rpartition(".")[2])


def beside(variables: Variables, name: str) -> Variables:
    """The variables that may describe this one, the nearest first.

    Those in another cell of the same array describe that cell.
    """
    parts = name.split(".")

    def nearness(other: str) -> int:
        pairs = zip(parts[:-1], other.split("."), strict=False)
        for depth, (own, its) in enumerate(pairs):
            if own != its:
                return depth
        return len(parts) - 1

    def is_in_other_cell(other: str) -> bool:
        depth = nearness(other)
        own, its = parts[depth], other.split(".")[depth]
        return "{" in its and own.partition("{")[2] != its.partition("{")[2]

    others = [other for other in variables if other != name and not is_in_other_cell(other)]
    return {other: variables[other] for other in sorted(others, key=nearness, reverse=True)}
