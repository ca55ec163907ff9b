"""Which channels reached a step, read from the nearest stored signal before it."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from cohort.steps.framework.step_run import StepRun

_COLUMNS = ["name", "type", "is_unusable", "is_placed"]


def stored_before(run: StepRun) -> tuple[StepRun, list[StepRun]]:
    """The nearest stored step that leads to this one, and the steps between them."""
    earlier = run.earlier()
    stored = next(each for each in earlier if each.stored)
    return stored, earlier[: earlier.index(stored)]


def caps_of(run: StepRun) -> list[tuple[list[str], pd.DataFrame]]:
    """Each distinct set of channels in a stored signal, after the recordings that have it.

    The table has ``type``, ``is_unusable`` and ``is_placed`` by channel name.
    """
    results = run.results
    view = results.view
    columns = [results.arrays(name) for name in ("channel_type", "channel_fault", "channel_x")]
    owners: dict[tuple[tuple[Any, ...], ...], list[str]] = {}
    if view is None:
        names_of_each: Iterator[Any] = (result.read("channel") for result in results)
    else:
        names_of_each = repeat(view["channel"].data)
    for names, (recording, types), (_, faults), (_, x) in zip(
        names_of_each, *columns, strict=False
    ):
        rows = zip(names, types, faults != "", np.isfinite(x), strict=True)
        # A view pads a recording with the channels of the others, which have no type there.
        own_rows = tuple(row for row in rows if row[1])
        owners.setdefault(own_rows, []).append(recording)
    return [
        (recordings, pd.DataFrame(rows, columns=_COLUMNS).set_index("name"))
        for rows, recordings in owners.items()
    ]
