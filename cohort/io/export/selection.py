"""Choose part of a result by its coordinates."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import JobError, suggestion

Selection = Mapping[str, Any]
"""For each coordinate a label, a list of labels, or a range: a slice or the text ``"0.3:0.5"``.

For ``time`` and ``frequency`` two numbers are a range too, as everywhere else in a job file.
"""

_ROUNDING = 1e-9


def parse_selection(texts: Iterable[str]) -> dict[str, list[str]]:
    """Read texts such as ``channel=C3,C4`` and ``time=0.3:0.5``.

    Values stay text until they meet their coordinate, so that subject ``001`` is not taken for 1.
    """
    selection: dict[str, list[str]] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values:
            raise JobError(
                f"Cannot read the selection {text!r}. Write it like channel=C3,C4 or time=0.3:0.5."
            )
        selection.setdefault(name, []).extend(value.strip() for value in values.split(","))
    return selection


def selected(
    dataset: xr.Dataset, selection: Selection | None, *, may_lack_recordings: bool = False
) -> xr.Dataset:
    """Keep what matches, in the result's own order. Ranges include both ends.

    ``may_lack_recordings`` passes over listed subjects, or the like, that are not there.
    """
    keep: dict[Any, NDArray[np.bool_]] = {}
    blanked = dataset
    for name, wanted in (selection or {}).items():
        if name not in dataset.coords and name not in dataset.dims:
            known = dict.fromkeys([*dataset.dims, *dataset.coords])
            raise JobError(f"Cannot select by {name!r}. {suggestion(name, known)}")
        coord = dataset[name]
        lenient = may_lack_recordings and coord.dims == ("recording",)
        matches = xr.DataArray(_matching(name, coord.values, wanted, lenient), dims=coord.dims)
        for dim in matches.dims:
            somewhere = matches.any([other for other in matches.dims if other != dim]).values
            keep[dim] = keep.get(dim, True) & somewhere
        # Trial 5 may match in one recording only: the trial stays, and is blanked in the others.
        if matches.ndim > 1:
            blanked = _blanked(blanked, matches)
    if not all(mask.any() for mask in keep.values()):
        raise JobError(f"Nothing matches the whole selection {dict(selection or {})}.")
    part = blanked.isel({dim: np.flatnonzero(mask) for dim, mask in keep.items()})
    return _with_own_unit(part, dataset)


def _with_own_unit(part: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Give ``data`` the unit of the channels that are left, or ``"mixed"``."""
    if "channel_unit" not in whole.coords or "data" not in whole:
        return part
    before = set(whole["channel_unit"].values.ravel()) - {""}
    after = set(part["channel_unit"].values.ravel()) - {""}
    if whole["data"].attrs.get("units") not in {*before, "mixed"}:  # such as their squares
        return part
    unit = "mixed"
    if len(after) == 1:
        (unit,) = after
    return part.assign(data=part["data"].assign_attrs(units=unit))


def _blanked(dataset: xr.Dataset, matches: xr.DataArray) -> xr.Dataset:
    """Turn into padding what a coordinate such as each trial's condition excludes."""
    blanked = {}
    for name, values in dataset.data_vars.items():
        if set(matches.dims) <= set(values.dims):
            kept = values.where(matches, padding_for(values.dtype))
            blanked[name] = kept.assign_attrs(values.attrs)
    return dataset.assign(blanked)


def padding_for(dtype: np.dtype) -> str | float:
    """What stands where there is no value."""
    if dtype.kind in "OUT":
        return ""
    return np.nan


def is_range(name: str, wanted: Any) -> bool:
    pair = isinstance(wanted, list | tuple) and len(wanted) == 2
    return name in ("time", "frequency") and pair and all(isinstance(v, Real) for v in wanted)


def _matching(name: str, values: NDArray[Any], wanted: Any, lenient: bool) -> NDArray[np.bool_]:
    if is_range(name, wanted):
        wanted = [slice(*wanted)]
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    match = _match_number if values.dtype.kind in "iuf" else _match_text
    found = np.zeros(values.shape, dtype=bool)
    errors = []
    for one in wanted:
        try:
            found |= match(name, values, one)
        except JobError as error:
            errors.append(error)
    if errors and not (lenient and found.any()):
        raise errors[0]
    return found


def _match_text(name: str, values: NDArray[Any], wanted: Any) -> NDArray[np.bool_]:
    texts = np.where(pd.isna(values), "", values.astype(object)).astype(str)
    if isinstance(wanted, float):
        wanted = f"{wanted:.15g}"  # 2.0 finds the label "2"
    wanted = str(wanted)
    found = texts == wanted
    if not found.any() and (name == "channel" or values.dtype.kind == "b"):
        found = np.char.lower(texts) == wanted.lower()
    if not found.any():
        known = [text for text in dict.fromkeys(texts.ravel().tolist()) if text]
        raise JobError(f"There is no {name} {wanted!r}. {suggestion(wanted, known)}")
    return found


def _end_of_range(given: Any, if_open: float) -> float:
    if given in (None, ""):
        return if_open
    return float(given)


def _match_number(name: str, values: NDArray[Any], wanted: Any) -> NDArray[np.bool_]:
    if isinstance(wanted, slice):
        low, high = wanted.start, wanted.stop
    elif isinstance(wanted, str) and ":" in wanted:
        low, _, high = wanted.partition(":")
    else:
        low = high = wanted
    try:
        low = _end_of_range(low, if_open=-np.inf)
        high = _end_of_range(high, if_open=np.inf)
    except (TypeError, ValueError):
        raise JobError(
            f"{name} holds numbers, so {wanted!r} cannot select from it. "
            "Give a number or a range such as 0.3:0.5."
        ) from None
    # A time that is stored as 0.30000000000000004 belongs to a range that ends at 0.3.
    found = (values >= low - _ROUNDING * abs(low)) & (values <= high + _ROUNDING * abs(high))
    if not found.any():
        known = values[np.isfinite(values)]
        hint = "It has no values."
        if known.size:
            nearest = known[np.abs(known - np.clip(low, known.min(), known.max())).argmin()]
            hint = f"It runs from {known.min():g} to {known.max():g}; the nearest is {nearest}."
        raise JobError(f"No {name} matches {wanted!r}. {hint}")
    return found
