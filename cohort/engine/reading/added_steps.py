"""Give a job on averages made elsewhere its step `erp`."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cohort.io.discovery.averages import first_files, holds_averages
from cohort.io.files.apart import CrashError, call_apart
from cohort.io.formats import ending_of
from cohort.io.settings import InputSettings, ReadOptions
from cohort.steps.framework.registry import built_in_steps

Tables = dict[str, dict[str, Any]]
_NAME, _USE = "erp", "averages"


def with_averages(tables: Tables, settings: InputSettings, options: ReadOptions) -> Tables:
    """The step tables of a job without a preset, with `erp` after those that change the signal."""
    uses = [table.get("use", name) for name, table in tables.items()]
    chosen = "epochs" in uses or _USE in uses or "use" in tables.get(_NAME, {})
    if chosen or not any(_holds_averages(file, options) for file in first_files(settings)):
        return tables
    own = {_NAME: {"use": _USE, **tables.get(_NAME, {})}}
    if _NAME in tables:
        return tables | own
    items = list(tables.items())
    place = max((at for at, item in enumerate(items, 1) if _gives_signal(*item)), default=0)
    return dict(items[:place]) | own | dict(items[place:])


def _gives_signal(name: str, table: Mapping[str, Any]) -> bool:
    step = built_in_steps().get(str(table.get("use", name)))
    return name == "raw" or (step is not None and step.gives == "signal")


def _holds_averages(file: Path, options: ReadOptions) -> bool:
    if ending_of(file.name) != ".mat":
        return holds_averages(file, options)
    with suppress(CrashError):  # the library for MATLAB files ends the process on some faults
        return call_apart(holds_averages, file, options)
    return False
