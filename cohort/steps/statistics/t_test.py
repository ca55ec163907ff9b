"""t-tests at every channel, time and frequency."""

from collections.abc import Sequence

import xarray as xr

from cohort.methods.statistics.cells import Correction
from cohort.schema import labels
from cohort.steps.framework.definition import ANY_KIND, step
from cohort.steps.statistics.cautions import cautioned
from cohort.steps.statistics.choice import Contrast, correction_clause, labelled
from cohort.steps.statistics.subjects import Floats, require_enough


class TTest(Contrast):
    correction: Correction = "holm"
    """How `p_corrected` allows for all the tests of this step."""

    def check_values(self, values: xr.DataArray) -> None:
        _, samples, words = self.samples(values)
        self.need_subjects(samples, words["design"])

    def need_subjects(self, samples: Sequence[Floats], design: str) -> None:
        require_enough(samples, 2, f"The {design} t-test", "on each side" if self.compare else "")

    def sentence(self) -> str:
        kind = " (paired within subjects, Welch's between them)" if self.compare else ""
        return (
            f"{self.contrast_clause()} with two-sided t-tests{kind}"
            f"{correction_clause(self.correction)}."
        )


@step(group=True, reads={"result": ANY_KIND}, foreseen=True)
def t_test(result: xr.Dataset, params: TTest) -> xr.Dataset:
    """One-sample, paired or independent t-tests, with Cohen's d and confidence intervals."""
    from cohort.methods.statistics.parametric import independent, one_sample

    values = params.chosen(result)
    subjects, samples, words = params.samples(values)
    params.need_subjects(samples, words["design"])
    found = one_sample(*samples) if len(samples) == 1 else independent(*samples)
    unit = values.attrs.get("units", "1")
    tested = labelled(found, subjects, unit, params.correction, effect_size="Cohen's d")
    tested = tested.assign({name: labels((), text) for name, text in words.items()})
    return cautioned(tested, result, values, params)
