"""NetCDF-4 files, which keep a result's shape."""

import io
import json
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from cohort.errors import JobError
from cohort.io.export.names import respelled

_LONGEST_NAME = 240
"""Bytes. NetCDF takes 256, and names that come out alike are numbered."""


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write chunk by chunk. Attributes that NetCDF has no type for become JSON text."""
    plain = xr.Dataset(
        {name: _plain(values.variable) for name, values in dataset.data_vars.items()},
        {name: _plain(values.variable) for name, values in dataset.coords.items()},
        _attributes(dataset.attrs),
    )
    names = [str(name) for name in dict.fromkeys([*plain.variables, *plain.dims])]
    plain = plain.rename(respelled(names, _name))
    with _PatientFile(path) as file, dask.config.set(scheduler="synchronous"):
        # After a failure the file keeps all in memory, so no further chunk may come.
        def unless_failed(block: Any) -> Any:
            file.raise_if_failed()
            return block

        for values in plain.variables.values():
            if values.chunks:
                name = f"export-{uuid.uuid4().hex}"  # or dask would try to hash the open file
                values.data = values.data.map_blocks(unless_failed, dtype=values.dtype, name=name)
        plain.to_netcdf(file, engine="h5netcdf")
    file.raise_if_failed()


def _name(name: str) -> str:
    """A slash would name a group, and the list of coordinates is separated by spaces."""
    allowed = "_".join(re.sub(r"[/\0]", " ", name).split())
    if not allowed.strip("."):
        return "unnamed"
    return allowed.encode()[:_LONGEST_NAME].decode(errors="ignore")


class _PatientFile(io.FileIO):
    """HDF5 crashes the process if a write fails. Here it seems to succeed, and is raised later."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        """Position and content. HDF5 may read back what it believes it has written."""

    def raise_if_failed(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, content: Any) -> int:
        start, whole = self.tell(), memoryview(content).cast("B")
        rest = whole
        while rest and not self._failure:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self._failure = error.with_traceback(None)
        if self._failure:
            self._unwritten.append((start, bytes(whole)))
        self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int | None:
        start, target = self.tell(), memoryview(buffer).cast("B")
        n_read = super().readinto(target)
        for position, content in self._unwritten:
            first = max(start, position)
            stop = min(start + len(target), position + len(content))
            if first < stop:
                target[first - start : stop - start] = content[first - position : stop - position]
        if self._unwritten:
            return len(target)
        return n_read

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
            return size or 0


def _plain(values: xr.Variable) -> xr.Variable:
    data = values.data
    if values.dtype.kind in "OT":
        texts = values.to_base_variable().compute(scheduler="synchronous").values.astype(object)
        data = np.where(pd.isna(texts), "", texts).astype(str)
        for text in set(data.ravel().tolist()):
            if "\0" in text:  # It would end the label.
                raise JobError(
                    f"NetCDF cannot hold the label {text!r}. Export to .csv or .parquet."
                )
    return xr.Variable(values.dims, data, _attributes(values.attrs))


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in attrs.items():
        # By the exact type, since a bool is an int, and NetCDF has none.
        if type(value) in (str, int, float):
            plain[str(name)] = value
        else:
            plain[str(name)] = json.dumps(value, default=str)
    return plain
