"""The channels that reached a step, and those that ``pick_channels`` really left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cohort.steps.framework.facts import Facts
from cohort.wording import counted, joined, some_of

_ON_DROPPED = "The channels "


def caps(facts: Facts, step: str) -> list[tuple[list[str], pd.DataFrame]]:
    """Each distinct set of channels in a stored signal, after the recordings that have it.

    The table has ``type``, ``is_unusable`` and ``is_placed`` by channel name.
    """
    view, keys = facts.view(step), filter(None, facts.index.members(step).keys)
    columns = [facts.arrays(step, f"channel_{name}") for name in ("type", "fault", "x")]
    owners: dict[tuple[tuple[Any, ...], ...], list[str]] = {}
    for key, (recording, types), (_, faults), (_, x) in zip(keys, *columns, strict=False):
        names = facts.store.result(key).read("channel") if view is None else view["channel"].data
        rows = zip(names, types, faults != "", np.isfinite(x), strict=True)
        # A view pads a recording with the channels of the others, which have no type there.
        owners.setdefault(tuple(row for row in rows if row[1]), []).append(recording)
    headings = ["name", "type", "is_unusable", "is_placed"]
    return [
        (recordings, pd.DataFrame(rows, columns=headings).set_index("name"))
        for rows, recordings in owners.items()
    ]


def stored_before(facts: Facts, step: str) -> tuple[str, list[str]]:
    """The nearest stored step that leads to this one, and the steps between them."""
    _, *earlier = facts.graph.lineage(step)
    stored = next(name for name in earlier if facts.index.steps[name]["stored"])
    return stored, earlier[: earlier.index(stored)]


def with_channels_left_out(facts: Facts, step: str, sentences: Sequence[str]) -> list[str]:
    """`drop` may name channels that no recording has, and those without a position go unnamed."""
    stored, between = stored_before(facts, step)
    is_swept = any(key.startswith(f"{step}.") for key in facts.graph.sweep)
    if is_swept or any(facts.use(name) not in ("resample", "crop") for name in between):
        return list(sentences)

    table = facts.graph.table(step)
    usual = set(facts.reached(step)) - set(facts.overrides(step))
    drop = {name.lower() for name in table["drop"]}
    drops_unplaced = table["unplaced"] == "drop" and "eeg" in table["types"] and not table["picks"]
    present: set[str] = set()
    unplaced: dict[str, None] = {}
    n_with_unplaced = 0
    for recordings, cap in caps(facts, stored):
        present.update(cap.index.str.lower())
        eeg = cap[(cap["type"] == "eeg") & ~cap.index.str.lower().isin(drop)]
        lost, owners = eeg.index[~eeg["is_placed"]], usual.intersection(recordings)
        if drops_unplaced and owners and 0 < 2 * len(lost) < len(eeg):
            unplaced |= dict.fromkeys(lost)
            n_with_unplaced += len(owners)

    told = [sentence for sentence in sentences if not sentence.startswith(_ON_DROPPED)]
    if dropped := [name for name in table["drop"] if name.lower() in present]:
        subject = "channels {} were" if len(dropped) > 1 else "channel {} was"
        told.insert(1, f"The {subject.format(joined(dropped))} left out.")
    if unplaced:
        where = counted(n_with_unplaced, "recording")
        told.append(f"In {where}, channels without a position were left out ({some_of(unplaced)}).")
    return told
