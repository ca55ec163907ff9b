"""Change the EEG's reference. Other channels are left as they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from pydantic import field_validator

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError, listed, suggestion
from cohort.io.channels.names import reference_spelled
from cohort.io.channels.references import AVERAGED, FOUND
from cohort.io.channels.templates import standard_positions
from cohort.io.settings import Texts
from cohort.methods.signal.splines import csd_matrix
from cohort.notes import warning
from cohort.parameters import Outline, Parameters
from cohort.steps.channels.reference_warnings import (
    discarded_reference,
    sparse_average,
    strangers_in_average,
    unfit_channels,
)
from cohort.steps.framework.definition import Cost, JobOutlines, step
from cohort.steps.framework.needs import need_eeg, need_positions, with_note, with_warnings
from cohort.steps.papers import SPHERICAL_SPLINES

AVERAGE, CSD, MASTOIDS = "average", "csd", "mastoids"
FULL_RANK_AVERAGE = "full-rank average"
"""A reference of its own: an ICA fitted in it needs the direction that the plain average drops."""
_MASTOID_PAIRS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"), ("LM", "RM"))
_AFTER_CSD = "current source density has no reference to change. Read an earlier step."
_ZERO = 1e-12
"""Volts. What earlier steps may have left in a channel of zeros."""


class Reference(Parameters):
    to: Texts = (AVERAGE,)
    """`"average"`; `"csd"`, current source density in V/m²; `"mastoids"`, the mean of M1 and M2
    (or else A1 and A2, TP9 and TP10, LM and RM); or the channels whose mean is the reference."""
    full_rank: bool = False
    """For the average: count the absent online reference as one more channel of zeros, which
    keeps the rank. Nothing is added if the reference is among the channels, or is their average."""
    sparse: bool = False
    """Take the average of fewer than 16 electrodes, or of one part of the head, without a
    warning."""

    @field_validator("to")
    @classmethod
    def _not_empty(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names:
            raise ValueError(f"should be {AVERAGE!r}, {CSD!r}, {MASTOIDS!r} or channel names.")
        return names

    @property
    def scheme(self) -> str | None:
        name = self.to[0].lower()
        return name if len(self.to) == 1 and name in (AVERAGE, CSD, MASTOIDS) else None

    def reference_channels(self, names: Sequence[str]) -> list[int]:
        present = {name.lower() for name in names}
        if self.scheme == MASTOIDS:
            for pair in _MASTOID_PAIRS:
                if present.issuperset(name.lower() for name in pair):
                    return schema.find_channels(names, pair, "to")
            raise DataError(
                'to: no mastoid channels were found. Name them, as in to = ["T9", "T10"].'
            )
        if missing := [name for name in self.to if name.lower() not in present]:
            allowed = [AVERAGE, CSD, MASTOIDS, *names]
            raise DataError(
                f"to: there is no channel {missing[0]!r}. {suggestion(missing[0], allowed)}"
            )
        return schema.find_channels(names, self.to, "to")

    def check(self, outline: Outline) -> Outline:
        if outline.reference.lower() == CSD and not outline.named():
            raise DataError(_AFTER_CSD)
        if self.scheme == CSD:
            need_eeg(outline, 8, "Current source density")
            need_positions(outline, "Current source density")
            types = tuple("csd" if kind == "eeg" else kind for kind in outline.types)
            outline = replace(outline, types=types)
        elif self.scheme == AVERAGE:
            need_eeg(outline, 2, "An average reference")
            names = outline.named()
            placed = np.isin(names, outline.unplaced(), invert=True)
            for text in self.doubts_on_average(names, standard_positions(names), placed):
                outline = with_note(outline, warning(text))
        else:
            self.reference_channels(outline.channels)
        given = "+".join(self.to)
        return replace(
            outline, reference=reference_spelled(given), rereferenced=self.scheme or given
        )

    def doubts_on_average(
        self, names: Sequence[str], positions: np.ndarray, placed: np.ndarray
    ) -> Iterator[str]:
        yield from strangers_in_average(names, placed)
        if not self.sparse:
            yield from sparse_average(names, positions)

    def sentence(self) -> str:
        if self.scheme == CSD:
            return (
                "The EEG was transformed to current source density with spherical splines "
                "(Perrin et al., 1989)."
            )
        target = " and ".join(self.to)
        if self.scheme == MASTOIDS:
            target = "linked mastoids"
        elif self.scheme == AVERAGE:
            target = "the average of all usable EEG channels"
            if self.full_rank:
                target += ", with a channel of zeros for the earlier reference where they lacked it"
        elif len(self.to) > 1:
            target = f"the mean of {target}"
        return f"The EEG was re-referenced to {target}."

    def cited(self) -> tuple[Citation, ...]:
        return (SPHERICAL_SPLINES,) if self.scheme == CSD else ()


@step(gives="signal", keep=False, version=3, cost=Cost(memory=2.0, seconds=0.02), foreseen=True)
def reference(signal: xr.Dataset, params: Reference) -> xr.Dataset:
    """Re-reference the EEG. Channels that reading found unusable stay out of the average."""
    if signal.attrs.get("reference") == CSD:
        raise DataError(_AFTER_CSD)
    eeg, faulty = schema.of_type(signal, "eeg"), signal["channel_fault"].values != ""
    if params.scheme == CSD:
        _refuse_faulty(signal, eeg & faulty)
        return _current_source_density(signal, eeg)
    if params.scheme == AVERAGE:
        used = eeg & ~faulty
        if not used.any():
            raise DataError("every EEG channel is flat, missing or marked bad.")
        positions = schema.positions_of(signal)[used]
        placed = np.isfinite(positions).all(axis=1)
        doubts = [
            *params.doubts_on_average(list(signal["channel"].values[used]), positions, placed)
        ]
        doubts += discarded_reference(signal, eeg & faulty)
    else:
        used = np.zeros_like(eeg)
        used[params.reference_channels(list(signal["channel"].values))] = True
        _refuse_faulty(signal, used & faulty)
        if signal.attrs.get("reference") and (others := used & ~eeg).any():
            raise DataError(
                f"to: {listed(signal['channel'].values[others])} did not follow the EEG into its "
                'present reference. Give them the type "eeg" with `channel_types` under [input].'
            )
        doubts = list(unfit_channels(signal, used))
    full_rank = params.full_rank and params.scheme == AVERAGE
    if full_rank and signal.attrs.get("reference") in (AVERAGE, FULL_RANK_AVERAGE):
        raise DataError(
            "full_rank: the signal has an average reference already, so it has no channel of "
            "zeros. Remove this step, or read an earlier one with `from`."
        )
    keeps_rank = full_rank and not _holds_its_reference(signal, used)
    data = schema.values_of(signal)
    common = (used / (used.sum() + keeps_rank)) @ data
    np.subtract(data, common, out=data, where=eeg[:, None])
    loses_one = not keeps_rank and eeg[used].all()
    rank = min(schema.rank_of(signal), int(eeg.sum() - loses_one))
    name = "+".join(signal["channel"].values[used])
    if params.scheme == AVERAGE:
        name = FULL_RANK_AVERAGE if keeps_rank else AVERAGE
    return with_warnings(schema.with_data(signal, data, reference=name, rank=rank), doubts)


def _holds_its_reference(signal: xr.Dataset, used: np.ndarray) -> bool:
    """Whether the reference is made of these channels, so that zeros would count it twice."""
    if present := signal.attrs.get("reference"):
        return set(present.split("+")) <= set(signal["channel"].values[used])
    if signal.attrs.get(FOUND) == AVERAGED:
        return True
    values = signal["data"].values
    return any(np.abs(values[row]).max() < _ZERO for row in np.flatnonzero(used))


def _refuse_faulty(signal: xr.Dataset, needed: np.ndarray) -> None:
    if needed.any():
        raise DataError(
            f"the reference needs unusable channels ({listed(signal['channel'].values[needed])}). "
            "Interpolate them first, or choose another reference."
        )


def _current_source_density(signal: xr.Dataset, eeg: np.ndarray) -> xr.Dataset:
    matrix = np.eye(len(eeg))
    matrix[np.ix_(eeg, eeg)] = csd_matrix(schema.positions_of(signal)[eeg])
    rank = min(schema.rank_of(signal), int(eeg.sum()) - 1)
    result = schema.with_data(signal, matrix @ signal["data"].values, reference=CSD, rank=rank)
    result["data"].attrs["units"] = "V/m^2"
    return result.assign_coords(
        channel_type=schema.labels("channel", np.where(eeg, "csd", signal["channel_type"])),
        channel_unit=schema.labels("channel", np.where(eeg, "V/m^2", signal["channel_unit"])),
    )


@reference.advice
def _mixed_references(job: JobOutlines) -> Iterator[str]:
    """Say so if recordings that state different references are measured as they are."""
    for each in job.steps:
        if each.step.gives not in ("epochs", "erp", "spectrum", "scores"):
            continue
        users: dict[str, list[str]] = {}
        for recording, outline in each.by_recording.items():
            if outline.reference:
                users.setdefault(outline.reference, []).append(recording)
        if len(users) > 1:
            told = "; ".join(f"{name} in {listed(ids, 3)}" for name, ids in users.items())
            yield (
                f"The recordings reach [steps.{each.name}] with different references ({told}), so "
                "their values cannot be compared. Give them one with [steps.reference] before it."
            )
            return
