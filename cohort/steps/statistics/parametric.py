"""t-tests, repeated-measures ANOVA and correlations, at every channel, time and frequency."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from cohort.errors import DataError, listed, suggestion
from cohort.methods.statistics.cells import Correction
from cohort.schema import labels
from cohort.steps.analysis.common import Names
from cohort.steps.framework.definition import ANY_KIND, step
from cohort.steps.statistics.cautions import cautioned
from cohort.steps.statistics.choice import Choice, Contrast, correction_clause, labelled
from cohort.steps.statistics.group import Label
from cohort.steps.statistics.subjects import Floats, Subjects, columns_of, require_enough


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


class Anova(Choice):
    factors: Names
    """Dimensions or fields that vary within subjects, such as `["condition", "channel"]`."""
    correction: Correction = "holm"
    """How `p_corrected` allows for testing each effect at many channels, times or frequencies."""

    def grouping(self) -> Mapping[str, Sequence[Label]]:
        return dict.fromkeys(self.factors, ())

    def check_values(self, values: xr.DataArray) -> None:
        self.scores(values)

    def scores(self, values: xr.DataArray) -> tuple[Subjects, Floats]:
        """The subjects, and their values (subject, factors ..., cells ...)."""
        subjects = Subjects(values, self.factors, self.average)
        for name, levels in subjects.levels.items():
            if len(levels) < 2:
                raise DataError(
                    f"factors: {name} needs two levels or more, and has {listed(levels)}."
                )
            if not subjects.varies_within(name):
                raise DataError(
                    f"factors: {name} does not vary within subjects. Compare groups with a t_test, "
                    "on a difference of conditions if you are after the interaction."
                )
        scores = subjects.array()
        # A sum is NaN if any of its terms is.
        complete = scores.sum(axis=tuple(range(1, len(self.factors) + 1)))
        require_enough([complete], 2, "The ANOVA", "at every combination of levels")
        return subjects, scores

    def sentence(self) -> str:
        return (
            f"Subjects' values{self.scope_clause()} entered a repeated-measures ANOVA on "
            f"{' and '.join(self.factors)} with Greenhouse-Geisser correction"
            f"{correction_clause(self.correction)}."
        )


@step(group=True, reads={"result": ANY_KIND}, foreseen=True)
def anova(result: xr.Dataset, params: Anova) -> xr.Dataset:
    """Repeated-measures ANOVA: every main effect and interaction, with partial eta squared."""
    from cohort.methods.statistics.parametric import repeated_anova

    values = params.chosen(result)
    subjects, scores = params.scores(values)
    effects = repeated_anova(scores, len(params.factors))
    parts = [
        labelled(found, subjects, "1", params.correction, effect_size="partial eta squared")
        for found in effects.values()
    ]
    names = [":".join(params.factors[factor] for factor in effect) for effect in effects]
    joined = xr.concat(parts, "effect", coords="minimal", compat="override", join="exact")
    return cautioned(joined.assign_coords(effect=labels("effect", names)), result, values, params)


class Correlation(Choice):
    column: str
    """A participant column that holds numbers."""
    method: Literal["pearson", "spearman"] = "pearson"
    """Whether to correlate the values or their ranks."""
    correction: Correction = "holm"
    """How `p_corrected` allows for all the tests of this step."""

    def check_study(self, recordings: pd.DataFrame, conditions: Sequence[str]) -> None:
        super().check_study(recordings, conditions)
        self.check_column(recordings.select_dtypes("number").columns.tolist())

    def check_values(self, values: xr.DataArray) -> None:
        self.pairs(values)

    def pairs(self, values: xr.DataArray) -> tuple[Subjects, Floats, Floats]:
        """The subjects, their values (subject, cells ...) and the column (subject,)."""
        subjects = Subjects(values, average=self.average)
        self.check_column(
            [name for name in columns_of(values) if values[name].dtype.kind in "fiub"]
        )
        scores, column = subjects.array(), Subjects(values[self.column]).array()
        require_enough([scores[np.isfinite(column)]], 3, "A correlation", f"and {self.column}")
        return subjects, scores, column

    def check_column(self, numeric: Sequence[str]) -> None:
        if self.column not in numeric:
            raise DataError(
                f"column: no participant column {self.column!r} holds only numbers. "
                f"{suggestion(self.column, numeric)}"
            )

    def sentence(self) -> str:
        return (
            f"Subjects' values{self.scope_clause()} were correlated with {self.column} by "
            f"{self.method.title()}'s coefficient{correction_clause(self.correction)}."
        )


@step(group=True, reads={"result": ANY_KIND}, foreseen=True)
def correlation(result: xr.Dataset, params: Correlation) -> xr.Dataset:
    """The correlation, over subjects, of a result with a participant column."""
    from cohort.methods.statistics import parametric

    values = params.chosen(result)
    subjects, scores, column = params.pairs(values)
    found = parametric.correlation(scores, column, params.method == "spearman")
    meaning = f"correlation with {params.column}"
    tested = labelled(found, subjects, "1", params.correction, r=meaning)
    lacking = {
        subjects.names[row]: f"no {params.column}" for row in np.flatnonzero(np.isnan(column))
    }
    return cautioned(tested, result, values, params, lacking)
