"""One variable of many results as one padded array, read on demand."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.schema import VALID_TIMES
from cohort.store.arrays import TEXT, Region, numpy_type
from cohort.store.axes import Alignment
from cohort.store.catalog import Catalog, Members
from cohort.store.groups import Group
from cohort.store.layout import Store


class Stack:
    """Array-like, for ``dask.array.from_array``: the leading dimensions, then the variable's."""

    def __init__(
        self,
        name: str,
        store: Store,
        members: Members,
        catalog: Catalog,
        alignments: Mapping[str, Alignment],
    ) -> None:
        self.name, self.store, self.members, self.catalog = name, store, members, catalog
        specs = [variables[name] for variables in catalog.variable_sets if name in variables]
        self.spec = _common_spec(name, specs)
        self.alignments = [alignments[dim] for dim in self.spec["dims"]]
        self.member_shape = tuple(alignment.size for alignment in self.alignments)
        self.shape = members.shape + self.member_shape
        self.ndim = len(self.shape)
        self.dtype, self.padding = self._type_and_padding([spec["type"] for spec in specs])

    def _type_and_padding(self, types: Sequence[str]) -> tuple[np.dtype, Any]:
        if TEXT in types:
            return numpy_type(TEXT), ""
        dtype = np.result_type(*types)
        if "pad_value" in self.spec["attrs"]:
            return dtype, self.spec["attrs"]["pad_value"]
        if dtype.kind in "fc":
            return dtype, np.nan
        if self._is_full():
            return dtype, 0
        # Whole numbers and flags have no NaN, and a padded 0 would pass for a value.
        return np.dtype(float), np.nan

    def _is_full(self) -> bool:
        """Whether every member has every cell, so that nothing is padded."""
        if None in self.catalog.entries:
            return False
        if any(self.name not in variables for variables in self.catalog.variable_sets):
            return False
        for alignment in self.alignments:
            if any(len(own) != alignment.size for own in alignment.places.values()):
                return False
        return True

    def blank(self, shape: Sequence[int]) -> NDArray[Any]:
        return np.full(shape, self.padding, dtype=self.dtype)

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray[Any]:
        index += (slice(None),) * (self.ndim - len(index))
        wanted = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        # Members are read in plain ranges. Steps and single indices are applied afterwards.
        split = [_bound(part) for part in wanted]
        bounds = tuple(bound for bound, _ in split)
        rest = tuple(within for _, within in split)
        block = self.blank([bound.stop - bound.start for bound in bounds])
        n_leading = len(self.members.shape)
        cells = np.arange(len(self.members.keys)).reshape(self.members.shape)
        for position, member in np.ndenumerate(cells[bounds[:n_leading]]):
            self.fill(block[(*position, ...)], int(member), self.store.result, bounds[n_leading:])
        return block[(*rest, ...)]

    def fill(
        self, block: NDArray[Any], member: int, open_group: Callable[[str], Group], bounds: Region
    ) -> None:
        """Copy into ``block`` what one member has inside ``bounds``."""
        entry, key = self.catalog.entries[member], self.members.keys[member]
        if not entry or not key:
            return
        variable_set, axes = entry
        if self.name not in self.catalog.variable_sets[variable_set]:
            return
        region, sources, targets = [], [], []
        for dim, alignment, bound in zip(self.spec["dims"], self.alignments, bounds, strict=True):
            overlap = _overlap(alignment.places[axes[dim]], bound)
            if overlap is None:
                return
            to_read, source, target = overlap
            region.append(to_read)
            sources.append(source)
            targets.append(target)

        values = open_group(key).read(self.name, tuple(region))
        if self.dtype == object and values.dtype != object:
            # An event column can be numbers in one recording and text in another.
            values = np.vectorize(_as_text, otypes=[object])(values)
        if all(isinstance(target, slice) for target in targets):
            block[(*targets, ...)] = values
        else:
            block[_mesh(targets)] = values[_mesh(sources)]


def _mesh(parts: Sequence[slice | NDArray[np.int64]]) -> tuple[NDArray[np.intp], ...]:
    """An index for every combination of the places along each dimension."""
    return np.ix_(*(np.r_[part] for part in parts))


def _as_text(number: float) -> str:
    if np.isnan(number):
        return ""
    return f"{number:.15g}"


def _bound(wanted: int | range) -> tuple[slice, int | slice]:
    """Split an index into the plain range that covers it, and the index within that range."""
    if isinstance(wanted, int):
        return slice(wanted, wanted + 1), 0
    if not wanted:
        return slice(0, 0), slice(None)
    low, high = sorted((wanted[0], wanted[-1]))
    return slice(low, high + 1), slice(None, None, wanted.step)


def _overlap(places: range | NDArray[np.int64], bound: slice) -> tuple[slice, Any, Any] | None:
    """The range to read from a member, what to take from that, and where it goes in the block."""
    if isinstance(places, range):
        start, stop = max(places.start, bound.start), min(places.stop, bound.stop)
        if start >= stop:
            return None
        region = slice(start - places.start, stop - places.start)
        return region, slice(0, stop - start), slice(start - bound.start, stop - bound.start)
    own = np.flatnonzero((places >= bound.start) & (places < bound.stop))
    if not own.size:
        return None
    region, targets = slice(int(own[0]), int(own[-1]) + 1), places[own] - bound.start
    # Slices copy much faster than lists of indices.
    is_contiguous = own[-1] - own[0] + 1 == own.size and (np.diff(targets) == 1).all()
    if is_contiguous:
        return region, slice(0, own.size), slice(int(targets[0]), int(targets[-1]) + 1)
    return region, own - own[0], targets


def _common_spec(name: str, specs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    first = specs[0]
    for spec in specs:
        rates = {first["attrs"].get("sfreq"), spec["attrs"].get("sfreq")} - {None}
        if len(rates) > 1:
            raise DataError(
                f"The recordings differ in sampling rate ({min(rates):g} and {max(rates):g} Hz), "
                f"and {name!r} depends on it. Add [steps.resample] with sfreq = the lowest rate."
            )
        for what, ours, theirs in (
            ("dimensions", first["dims"], spec["dims"]),
            ("units", first["attrs"].get("units"), spec["attrs"].get("units")),
        ):
            if ours != theirs:
                raise DataError(
                    f"The results differ in the {what} of {name!r} ({ours} and {theirs}), so they "
                    "cannot be merged. Read them one at a time with study.load()."
                )
    return first | {"attrs": _common_attrs([spec["attrs"] for spec in specs])}


def _common_attrs(every: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """What holds for all members, though a sweep or an override has made them differ."""
    attrs = {}
    for name, value in every[0].items():
        if all(own.get(name) == value for own in every):
            attrs[name] = value
    long_names = dict.fromkeys(own["long_name"] for own in every if "long_name" in own)
    if long_names:
        attrs["long_name"] = " or ".join(long_names)
    ranges = [own[VALID_TIMES] for own in every if VALID_TIMES in own]
    if ranges:
        starts, stops = zip(*ranges, strict=True)
        attrs[VALID_TIMES] = [max(starts), min(stops)]
    return attrs
