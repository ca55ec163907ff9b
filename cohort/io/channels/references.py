"""What each EEG channel was measured against, and whether that is one thing."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.errors import listed
from cohort.io.channels.names import (
    REFERENCE_NAMES,
    bare,
    electrodes_of,
    is_electrode,
    may_be_reference,
    reference_in,
    reference_spelled,
)
from cohort.io.run import Run
from cohort.io.settings import ReadOptions
from cohort.methods.signal.amplitudes import excerpts_of, is_average_referenced
from cohort.notes import warning

MIXED = "mixed"
"""The value of ``online_reference`` that accepts different references."""
FOUND = "reference_in_file"
"""The attribute for what the samples reveal: ``AVERAGED``, or the name of a channel of zeros."""
AVERAGED = "average"
_NEARLY_ZERO = 1e-6
"""Volts. In a file of whole numbers, zero comes back as up to half a step."""
_USUAL_SITES = ("cz", "fcz", "fz", "cpz", "afz", "a1", "a2", "m1", "m2", "tp9", "tp10")
_UNNAMED = "an unnamed reference"


def settle_references(run: Run, options: ReadOptions) -> None:
    """Complete the column ``reference``, and keep apart or warn of channels that differ in it."""
    channels = run.channels
    stated = zip(channels["reference"], channels["name"], strict=True)
    channels["reference"] = [reference_spelled(own) or reference_in(name) for own, name in stated]
    if options.online_reference == MIXED:
        run.attrs["references_may_differ"] = True
        return
    groups = _by_reference(run)
    if options.online_reference:
        run.attrs["online_reference"] = options.online_reference
        _keep_only(reference_spelled(options.online_reference), groups, run)
        groups = _by_reference(run)
    if len(groups) == 1 and "" not in groups:
        run.attrs.setdefault("online_reference", next(iter(groups)))
    if len(groups) > 1:
        example = max(filter(None, groups), key=lambda reference: len(groups[reference]))
        run.notes.append(
            warning(
                f"The EEG channels have different references: {_told(groups, run)}. No new "
                "reference removes that difference, so it enters every comparison between them. "
                f'Under [input], online_reference = "{example}" keeps only those against {example} '
                f'as EEG, and online_reference = "{MIXED}" accepts them all.'
            )
        )


def _by_reference(run: Run) -> dict[str, list[int]]:
    eeg = run.of_type("eeg")
    names, references = run.channels["name"], run.channels["reference"]
    named = set(references[eeg])
    common = reference_spelled(run.attrs.get("online_reference", ""))
    groups = defaultdict(list)
    for index in eeg:
        if references[index]:
            groups[references[index]].append(index)
        elif common in named - {""}:
            groups[common].append(index)
        elif is_electrode(names[index]) and reference_spelled(names[index]) not in named:
            groups[""].append(index)
    return dict(groups)


def _keep_only(reference: str, groups: dict[str, list[int]], run: Run) -> None:
    kept = ""  # the channels that state no reference
    if reference in groups:
        kept = reference
    others = {key: members for key, members in groups.items() if key != kept}
    if kept in groups and others:
        for members in others.values():
            run.channels.loc[members, "type"] = "misc"
        run.notes.append(f"Not taken as EEG, as `online_reference` says: {_told(others, run)}.")


def _told(groups: dict[str, list[int]], run: Run) -> str:
    parts = [
        f"{listed(run.channels['name'][members], 3)} against {reference or _UNNAMED}"
        for reference, members in groups.items()
    ]
    if len(parts) > 4:
        parts = [*parts[:4], f"and {len(parts) - 4} more"]
    return "; ".join(parts)


def is_stated_reference(run: Run, index: int) -> bool:
    """Whether the job, a sidecar, a header or the channel's own name says so."""
    names = [run.channels[column][index] for column in ("name", "source")]
    own = {bare(name) for name in names} | set(electrodes_of(names[:1]))
    # Sidecars say it in words, such as "placed on Cz".
    stated = run.attrs.get("online_reference", "")
    words = []
    if stated:
        words = [stated, *re.findall(r"\w+", stated)]
    meant = {*REFERENCE_NAMES, *(electrodes_of([word])[0] for word in words)} - {None}
    is_egi_vertex = "cz" in own and run.attrs.get("montage", "").startswith("GSN")
    return bool(own & meant) or is_egi_vertex


def is_zero(values: NDArray[np.floating]) -> bool:
    """Whether a channel holds what an electrode measured against itself would."""
    return bool(abs(values[0]) < _NEARLY_ZERO and np.ptp(values) == 0)


def find_reference(
    run: Run,
    data: NDArray[np.float32],
    recorded: NDArray[np.bool_],
    constant: list[int],
    faulty: list[int],
) -> list[int]:
    """Record what the samples say of the reference. Returns the constant channels that are it.

    Those are set to exactly zero in ``data``. ``recorded`` marks the samples outside gaps.
    """
    eeg, names = run.of_type("eeg"), run.channels["name"]
    constant = [index for index in constant if index in eeg]
    references = [index for index in constant if is_stated_reference(run, index)]
    zeros = [index for index in constant if is_zero(data[index][recorded])]
    if len(zeros) > 1:  # then some are dead, and only a usual site tells which may not be
        zeros = [index for index in zeros if _is_usual_site(names[index])]
    for index in references:
        data[index] = 0
        run.notes.append(f"{names[index]} is the reference and all zero.")
    excerpts = excerpts_of(data, run.sfreq)
    # An average may have been taken with or without the channels that are marked as bad.
    usable = [index for index in eeg if index not in faulty]
    if any(rows and is_average_referenced(excerpts[:, rows]) for rows in (eeg, usable)):
        run.attrs[FOUND] = AVERAGED
    elif references:
        run.attrs[FOUND] = names[references[0]]
    elif len(zeros) == 1 and not reference_spelled(run.attrs.get("online_reference", "")):
        run.attrs[FOUND] = names[zeros[0]]
        run.notes.append(
            f"{names[zeros[0]]} is all zero. If it is the reference, name it in `online_reference`."
        )
    return references


def _is_usual_site(name: str) -> bool:
    return bare(name) in _USUAL_SITES or may_be_reference(name)


def differing_references(runs: Sequence[Run], files: Sequence[str]) -> list[str]:
    """A warning if the runs of one recording were not measured against the same."""
    if runs[0].attrs.get("references_may_differ"):
        return []
    for reference_of in (_stated_by_channels, _stated_for_all, _found):
        told = {file: reference_of(run) for file, run in zip(files, runs, strict=True)}
        told = {file: text for file, text in told.items() if text}
        if len({text.casefold() for text in told.values()}) > 1:
            references = listed((f"{file}: {text}" for file, text in told.items()), 4)
            return [
                warning(
                    f"The joined runs seem to have different references ({references}). Their "
                    "trials are comparable only after a `reference` step. Under [input], remove "
                    f'`join`, `exclude` a run, or accept it with online_reference = "{MIXED}".'
                )
            ]
    return []


def _stated_by_channels(run: Run) -> str:
    return " and ".join(sorted(key or _UNNAMED for key in _by_reference(run)))


def _stated_for_all(run: Run) -> str:
    return reference_spelled(run.attrs.get("online_reference", ""))


def _found(run: Run) -> str:
    return str(run.attrs.get(FOUND, _UNNAMED))
