"""Grand averages, and the precision of a measure over the cohort."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from cohort.citations import Citation
from cohort.errors import DataError
from cohort.methods.measures.erp import spearman_brown
from cohort.methods.statistics.averages import GrandAverage
from cohort.parameters import Inputs
from cohort.schema import VALID_TIMES, labels, variable
from cohort.steps.framework.definition import ANY_KIND, step
from cohort.steps.statistics.cautions import cautioned
from cohort.steps.statistics.choice import Choice
from cohort.steps.statistics.group import GroupParameters, Label
from cohort.steps.statistics.parts import part_of
from cohort.steps.statistics.subjects import Subjects

_LUCK_2021 = Citation(
    "10.1111/psyp.13793",
    author="Luck, S. J.; Stewart, A. X.; Simmons, A. M.; Rhemtulla, M.",
    year=2021,
    title="Standardized measurement error: a universal metric of data quality for averaged "
    "event-related potentials",
    journal="Psychophysiology",
    volume="58",
    number="6",
    pages="e13793",
)


class Averaging(Choice):
    by: str | None = None
    """A field or participant column: each of its levels gets its own average."""

    def grouping(self) -> Mapping[str, Sequence[Label]]:
        return {self.by: ()} if self.by else {}

    def check_values(self, values: xr.DataArray) -> None:
        self.subjects(values)

    def subjects(self, values: xr.DataArray) -> Subjects:
        has_conditions = "condition" in values.dims and "condition" not in self.average
        factors = list(dict.fromkeys(filter(None, ["condition" * has_conditions, self.by])))
        subjects = Subjects(values, factors, self.average)
        if not subjects.names:
            raise DataError(f"by: none of these recordings has a value of {self.by}.")
        return subjects

    def sentence(self) -> str:
        each = f" for each level of {self.by}" if self.by else ""
        return f"Grand averages{self.scope_clause()} weighted subjects equally{each}."


@step(group=True, reads={"result": ANY_KIND}, version=2, foreseen=True)
def grand_average(result: xr.Dataset, params: Averaging) -> xr.Dataset:
    """The mean over subjects, with between-subject and within-subject standard errors."""
    values = params.chosen(result)
    subjects = params.subjects(values)
    factors = subjects.factors
    # The first axis is the one that within-subject errors compare.
    grand = GrandAverage(subjects.shape if factors else (1, *subjects.shape))
    for one in subjects:
        grand.add(one.reshape(grand.n.shape))
    dims, unit = [*factors, *subjects.cell_dims], values.attrs.get("units", "1")
    parts = {
        "data": (grand.mean, unit, "mean over subjects"),
        "se_between": (grand.standard_error, unit, "between-subject standard error"),
        "se_within": (grand.within_error, unit, "mean standard error of paired differences"),
        "n": (grand.n, "1", "subjects"),
    }
    averaged = xr.Dataset(
        {
            name: variable(dims, array.reshape(subjects.shape), *about)
            for name, (array, *about) in parts.items()
        },
        subjects.coords() | {name: labels(name, own) for name, own in subjects.levels.items()},
        {key: result.attrs[key] for key in ("sfreq", "band") if key in result.attrs},
    )
    if "time" in dims and VALID_TIMES in values.attrs:
        for name in ("data", "se_between", "se_within"):
            averaged[name].attrs[VALID_TIMES] = values.attrs[VALID_TIMES]
    return cautioned(averaged, result, values, params)


class Reliability(GroupParameters):
    def check_inputs(self, inputs: Inputs) -> xr.Dataset:
        if (scores := inputs("scores")) is not None:
            _need_errors(scores)
        return xr.Dataset()

    def sentence(self) -> str:
        return (
            f"Data quality{self.scope_clause()} was quantified by the root mean square of the "
            "standardised measurement error, and by the Spearman-Brown corrected correlation "
            "between odd and even trials."
        )


@step(
    group=True,
    reads={"scores": ("amplitude", "difference")},
    citations=(_LUCK_2021,),
    foreseen=True,
)
def reliability(scores: xr.Dataset, params: Reliability) -> xr.Dataset:
    """Split-half reliability and the typical measurement error of an amplitude."""
    from cohort.methods.statistics.parametric import correlation

    _need_errors(scores)
    odd, even, errors = (
        part_of(scores, name, params.select)[name] for name in ("odd", "even", "sme")
    )
    halves = Subjects(odd)
    found = correlation(halves.array(), Subjects(even).array())
    # Like the halves, the error is that of a subject's mean over their recordings.
    variances = Subjects(errors**2)
    by_subject = variances.array() / np.maximum(variances.counts(), 1)
    rms = np.sqrt(xr.DataArray(by_subject).mean(axis=0).values)
    dims, unit = halves.cell_dims, scores["sme"].attrs["units"]
    result = xr.Dataset(
        {
            "split_half": variable(dims, spearman_brown(found["r"]), "1", "split-half reliability"),
            "ci_low": variable(dims, spearman_brown(found["ci_low"])),
            "ci_high": variable(dims, spearman_brown(found["ci_high"])),
            "sme": variable(dims, rms, unit, "root mean square of the measurement errors"),
            "n": variable(dims, found["n"], long_name="subjects"),
        },
        halves.coords(),
    )
    # Either half may hold the artifact, and a single trial leaves the even half empty.
    whole = ((odd + even) / 2).assign_attrs(odd.attrs)
    return cautioned(result, scores, whole, params)


def _need_errors(scores: xr.Dataset) -> None:
    if "sme" not in scores:
        raise DataError(
            "Reliability needs an amplitude per condition, measured in epochs, or a difference of "
            "one. Name such a step with `from`."
        )
