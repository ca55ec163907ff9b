"""Means over subjects, and their standard errors."""

from collections.abc import Mapping, Sequence

import xarray as xr

from cohort.errors import DataError
from cohort.methods.statistics.averages import GrandAverage
from cohort.schema import VALID_TIMES, labels, variable
from cohort.steps.framework.definition import ANY_KIND, step
from cohort.steps.statistics.cautions import cautioned
from cohort.steps.statistics.choice import Choice
from cohort.steps.statistics.group import Label
from cohort.steps.statistics.subjects import Subjects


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
