"""The settings of repeated clustering. Defaults are those of Figure 7 in Klug et al. (2022)."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from cohort.errors import DataError, listed
from cohort.extras import require
from cohort.parameters import Band, Inputs, Table, Window
from cohort.steps.components.components import ClassName
from cohort.steps.statistics.group import GroupParameters

Weight = Annotated[float, Field(ge=0)]


class Weights(Table):
    dipole: Weight = 3.0
    map: Weight = 1.0
    spectrum: Weight = 1.0
    erp: Weight | None = None
    """The default is 1 if the job has conditions, else 0."""
    ersp: Weight = 0.0

    @model_validator(mode="after")
    def _something_counts(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("at least one weight must be above 0")
        return self


class QualityWeights(Table):
    subjects: float = 3.0
    components_per_subject: float = -1.0
    spread: float = -1.0
    residual_variance: float = -1.0
    distance: float = -2.0
    mahalanobis: float = -1.0


class ClusterComponents(GroupParameters):
    targets: dict[str, tuple[float, float, float]] = Field({"parietal": (0, -48, 39)}, min_length=1)
    """Regions of interest by name, as MNI coordinates in millimetres. Each gets its own ranking."""
    classes: tuple[ClassName, ...] = ("brain",)
    """Components whose most probable class is one of these are clustered; `[]` takes any class.
    Components that cleaning rejects never are."""
    max_residual_variance: float = Field(0.15, gt=0, le=1)
    """The most that a component's dipole may leave unexplained, as a fraction."""
    weights: Weights = Weights()
    """The weights of `dipole` (3), `map` (1), `spectrum` (1), `erp` (1 if the job has conditions)
    and `ersp` (0). They multiply distances; 0 leaves a measure out."""
    band: Band | None = None
    """The frequencies of the spectrum and the ERSP that count, in Hz. The default is all."""
    window: Window | None = None
    """The seconds of the ERP and the ERSP that count. The default is all."""
    n_dimensions: int = Field(10, ge=1)
    """Principal components kept of each measure other than the dipole."""
    n_clusters: int | None = Field(None, ge=2, le=10_000)
    """The default is 70 % of the mean number of components that a recording contributes."""
    outlier_sigma: Annotated[float, Field(gt=1)] | Literal[False] = 3.0
    """How far from its centroid a component becomes an outlier, or `false` to have none."""
    n_repetitions: int = Field(1000, ge=1, le=100_000)
    """How often the clustering is repeated from new starts."""
    quality_weights: QualityWeights = QualityWeights()
    """How solutions are ranked: `subjects` (3), `components_per_subject` (-1), `spread` (-1),
    `residual_variance` (-1), `distance` (-2) and `mahalanobis` (-1)."""
    quality_measures: Literal["paper", "matlab"] = "paper"
    """The authors' program squares the spread and the Mahalanobis distance, lets the centroid and
    the number of components enter the latter, and scales it by its maximum."""
    combine: Literal["mean", "best"] = "mean"
    """For a recording with several components in a cluster: the mean of their measures, or those
    of the one with the lowest residual variance."""

    @property
    def target_positions(self) -> np.ndarray:
        """Shape (target, 3), in metres."""
        return np.array(list(self.targets.values()), dtype=float) / 1000

    def check_study(self, recordings: pd.DataFrame, conditions: Sequence[str]) -> None:
        from cohort.methods.head_model import template

        require("Clustering components", "sklearn")
        heights = template.scalp().height(self.target_positions)
        for (name, target), height in zip(self.targets.items(), heights, strict=True):
            if height > 0:
                raise DataError(
                    f"targets: {name} at {list(target)} lies outside the head, "
                    f"{height * 1e3:.0f} mm from the scalp. Give MNI coordinates in millimetres."
                )
            if 0 < np.abs(target).max() < 0.2:
                raise DataError(
                    f"targets: {name} at {list(target)} seems to be in metres. Give MNI "
                    "coordinates in millimetres."
                )
        if (self.weights.erp or self.weights.ersp) and not conditions:
            raise DataError("weights: `erp` and `ersp` need the table [conditions].")
        super().check_study(recordings, conditions)

    def check_inputs(self, inputs: Inputs) -> xr.Dataset | None:
        from cohort.steps.clustering.stand_in import clusters_of

        described = inputs("described")
        return None if described is None else clusters_of(described, self)

    def sentence(self) -> str:
        weights = self.weights.model_dump() | ({"erp": 1} if self.weights.erp is None else {})
        names = {"dipole": "dipole position", "map": "scalp map", "spectrum": "spectrum"}
        names["erp"] = "ERP, if there were events" if self.weights.erp is None else "ERP"
        used = "; ".join(f"{names.get(key, 'ERSP')}: {w:g}" for key, w in weights.items() if w)
        classes = f" classed as {' or '.join(self.classes)}" if self.classes else ""
        count = self.n_clusters or "70 % of the mean number of components per recording"
        outliers = f", outliers at {self.outlier_sigma:g} SD" if self.outlier_sigma else ""
        targets = listed(f"[{x:g}, {y:g}, {z:g}]" for x, y, z in self.targets.values())
        ranking = ", ".join(f"{weight:g}" for weight in self.quality_weights.model_dump().values())
        rule = "mean was" if self.combine == "mean" else "best-fitting one was"
        return (
            f"Components{self.scope_clause()}{classes} with at most "
            f"{100 * self.max_residual_variance:g} % residual "
            f"variance were clustered {self.n_repetitions} times by k-means (k = {count}"
            f"{outliers}; weights for {used}). For each target (MNI {targets} mm), the nearest "
            "clusters were ranked by number of subjects, components per subject, spread, residual "
            f"variance, distance from the target and Mahalanobis distance (weights {ranking}), and "
            f"the best was kept. Where a recording had several components in it, their {rule} used."
        )
