"""A signal from a MATLAB file: which variable holds it, and in what form."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import whosmat

from cohort.errors import DataError, listed, suggestion
from cohort.io.formats.columns.assembly import run_from_sheet
from cohort.io.formats.columns.roles import MARKER, TIME, is_named_like_eeg
from cohort.io.formats.eeglab import open_eeglab
from cohort.io.formats.erplab import open_erp
from cohort.io.formats.matlab import fieldtrip, matrix
from cohort.io.formats.matlab.trials import run_from_trials
from cohort.io.formats.matlab.variables import (
    Variables,
    beside,
    is_eeglab,
    is_fieldtrip,
    load,
    numbers_in,
    own_name,
)
from cohort.io.run import Run
from cohort.io.settings import ReadOptions

_FEWEST_SAMPLES = 32
_LOADED_TO_LOOK = 2**21  # bytes; of a larger file only the list of variables is read
_SIGNAL = re.compile(r"(raw)?(eeg|data|signals?|epochs)(data)?")


def open_matlab(path: Path, options: ReadOptions) -> Run:
    variables = load(path)
    if "ERP.bindata" in variables and not options.variable:
        return open_erp(path, options)
    names = _chosen(variables, options)
    first = variables[names[0]]
    if is_eeglab(first):
        if names not in ([""], ["EEG"]):
            raise DataError(
                f"{names[0]} is an EEGLAB dataset, which is read only alone and under the name "
                "EEG. Save it so, or with pop_saveset."
            )
        del variables, first
        return open_eeglab(path, options)
    if len(names) == 1 and not is_fieldtrip(first) and first.ndim < 3:
        sheet = matrix.sheet_of(names[0], first, beside(variables, names[0]), options)
        return run_from_sheet(sheet, options)
    if _are_vectors(variables, names):
        others = beside(variables, names[0]) | {"channels": [name.split(".")[-1] for name in names]}
        stacked = np.stack([variables[name] for name in names])
        return run_from_sheet(matrix.sheet_of(listed(names), stacked, others, options), options)
    parts = []
    for name in names:
        value = variables[name]
        if is_fieldtrip(value):
            parts.append(fieldtrip.trials_of(name or "average", value, options))
        elif getattr(value, "ndim", 0) == 3:
            parts.append(matrix.epochs_of(name, value, beside(variables, name), options))
        else:
            raise DataError(
                f"`variable` may name several variables only if each holds a channel, epochs or an "
                f"average, and {name} does not."
            )
    run = run_from_trials(parts, options)
    if is_fieldtrip(first) and run.events.empty and not run.spans:
        fieldtrip.add_events(run, first, variables)
    return run


def holds_averages(path: Path, options: ReadOptions) -> bool:
    # The file is only opened, so that a missing `unit` does not hide the averages.
    return path.is_file() and bool(open_matlab(path, options).attrs.get("averaged"))


def _are_vectors(variables: Variables, names: list[str]) -> bool:
    """Whether each of these variables can be a channel of one recording."""
    shapes = {getattr(variables[name], "shape", ()) for name in names}
    return len(shapes) == 1 and len(shapes.pop()) == 1


def _size(name: str, value: Any) -> int:
    """How many values a variable has if it may be a signal, and otherwise 0."""
    if isinstance(value, list):
        return 0
    array = numbers_in(value)
    if array is None or not 0 < array.ndim <= 3 or max(array.shape) < _FEWEST_SAMPLES:
        return 0
    is_other = TIME.fullmatch(own_name(name)) or MARKER.fullmatch(own_name(name))
    if is_other and array.ndim == 1:
        return 0
    return array.size


def _candidates(variables: Variables) -> list[str]:
    """The structures, or else the arrays that are not dwarfed by another."""
    structures = [name for name, value in variables.items() if isinstance(value, dict)]
    sizes = {name: _size(name, value) for name, value in variables.items()}
    sizes = {name: size for name, size in sizes.items() if size}
    matrices = {name: size for name, size in sizes.items() if variables[name].ndim > 1} or sizes
    large = [name for name, size in matrices.items() if 20 * size > max(matrices.values())]
    return structures or large


def _chosen(variables: Variables, options: ReadOptions) -> list[str]:
    possible = [
        name for name, value in variables.items() if isinstance(value, dict) or _size(name, value)
    ]
    if options.variable:
        for name in options.variable:
            if name not in possible:
                raise DataError(
                    f"`variable`: there is no signal named {name!r}. " + suggestion(name, possible)
                )
        return list(dict.fromkeys(options.variable))
    names = _candidates(variables)
    if not names:
        raise DataError(
            f"none of its variables ({listed(variables, 8)}) is a matrix of samples, an EEGLAB "
            "dataset, or a FieldTrip raw or timelock structure. Save a MATLAB table or object as "
            "a matrix, or change input.pattern to leave the file out."
        )
    are_averages = (
        is_fieldtrip(variables[name]) and "trial" not in variables[name] for name in names
    )
    if len(names) == 1 or all(are_averages):
        return names
    if _are_vectors(variables, names) and all(is_named_like_eeg(own_name(name)) for name in names):
        return names
    # EEGLAB's workspace holds the dataset a second time, in the list of all that are open.
    if sorted(names) == ["ALLEEG", "EEG"]:
        return ["EEG"]
    raise DataError(
        f"several of its variables could be the EEG: {listed(names, 10)}. Name it under [input], "
        f'such as variable = "{names[0]}", or give a list if each is a condition or a channel.'
    )


def looks_like_eeg(path: Path) -> bool:
    """Whether the file has a known structure, or a matrix that comes with a rate or a fit name."""
    if path.stat().st_size > _LOADED_TO_LOOK:
        for name, shape, kind in whosmat(path):
            is_matrix = sum(size > 1 for size in shape) > 1
            if kind in ("struct", "cell") or is_matrix or matrix.RATE.fullmatch(own_name(name)):
                return True
        return False
    variables = load(path)
    names = _candidates(variables)
    has_rate = any(matrix.RATE.fullmatch(own_name(name)) for name in variables)
    for name in names:
        value = variables[name]
        if isinstance(value, dict) or has_rate:
            return True
        is_long = max(value.shape) >= 500 or value.ndim == 3
        is_meant = len(variables) == 1 or _SIGNAL.fullmatch(own_name(name))
        if value.ndim > 1 and is_long and is_meant:
            return True
    return False
