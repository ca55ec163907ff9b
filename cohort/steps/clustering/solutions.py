"""After clustering: each target's best solutions, and each recording's activity in the best."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.methods.clustering.activity import at_every_sample
from cohort.schema import variable
from cohort.steps.clustering.candidates import by_recording

if TYPE_CHECKING:
    from cohort.methods.clustering.repetitions import Problem

Floats = NDArray[np.float64]

_SOLUTIONS_KEPT = 5
_MEANINGS = {
    "erp": "event-related potential, root mean square over the scalp",
    "spectrum": "power spectral density",
    "ersp": "event-related spectral perturbation",
}
_QUALITIES = {
    "n_subjects": "subjects in the cluster",
    "components_per_subject": "components per subject",
    "spread": "spread of the dipoles about their centroid",
    "mean_residual_variance": "mean residual variance",
    "distance": "distance of the centroid from the target",
    "n_components": "components in the cluster",
    "mahalanobis": "Mahalanobis distance from the median solution",
    "ranking_score": "weighted sum of the quality measures",
}


def best_solutions(
    problem: "Problem",
    target: int,
    descriptions: Floats,
    maps: Floats,
    quality_weights: Sequence[float],
) -> xr.Dataset:
    """Rank one target's repetitions (repetition, value), given the maps (candidate, channel)."""
    from cohort.methods.clustering.kmeans import cluster_means
    from cohort.methods.clustering.polarity import cluster_polarity
    from cohort.methods.clustering.repetitions import DESCRIPTION, rank_solutions

    def mean_map(members: NDArray[np.bool_]) -> Floats:
        return cluster_polarity(maps[members]) @ maps[members] / members.sum()

    mahalanobis, scores, order = rank_solutions(descriptions, quality_weights, problem.squared)
    # A description ends with the three coordinates of the centroid.
    centroids = descriptions[:, -3:]
    measures = dict(zip(DESCRIPTION[:-3], descriptions[:, :-3].T, strict=True))
    measures["mahalanobis"] = mahalanobis
    measures["ranking_score"] = scores
    units = {"spread": "m^2" if problem.squared else "m", "distance": "m"}

    # The best repetitions run again, which costs less than keeping all.
    best = order[:_SOLUTIONS_KEPT]
    solutions = [problem.solve(int(repetition)) for repetition in best]
    members = np.array([problem.of_interest(solution)[target] for solution in solutions])

    assignment = solutions[0]
    is_member = members[0]
    polarity = np.zeros(len(maps))
    polarity[is_member] = cluster_polarity(maps[is_member])
    variables = {
        "member": variable("candidate", is_member, long_name="NaN if it was not clustered"),
        "polarity": variable(
            "candidate", polarity, long_name="sign given to a member's map and ERP"
        ),
        "assignment": variable(
            "candidate", assignment, long_name="its k-means cluster; -1 is an outlier"
        ),
        "target": variable("axis", problem.targets[target], "m", "MNI coordinates"),
        "centroid": variable("axis", centroids[best[0]], "m", "MNI coordinates"),
        "map": variable("channel", mean_map(is_member), long_name="mean scalp map"),
    }
    for name, values in measures.items():
        variables[name] = variable((), values[best[0]], units.get(name, "1"), _QUALITIES[name])

    groups = np.arange(assignment.max() + 1)
    group_centroids = cluster_means(problem.positions, assignment)
    group_maps = [mean_map(assignment == group) for group in groups]
    variables |= {
        "kmeans_centroid": variable(
            ("kmeans", "axis"), group_centroids, "m", "centroid of each k-means cluster, MNI"
        ),
        "kmeans_map": variable(
            ("kmeans", "channel"), group_maps, long_name="mean map of each k-means cluster"
        ),
        "solution_repetition": variable(
            "solution", best, long_name="repetition that gave the solution"
        ),
        "solution_member": variable(
            ("solution", "candidate"), members, long_name="membership in each solution"
        ),
        "solution_centroid": variable(
            ("solution", "axis"), centroids[best], "m", "centroid in each solution, MNI"
        ),
        "solution_map": variable(
            ("solution", "channel"),
            [mean_map(own) for own in members],
            long_name="mean map in each solution",
        ),
    }
    for name, values in measures.items():
        meaning = f"{_QUALITIES[name]}, in each repetition"
        variables[f"repetition_{name}"] = variable(
            "repetition", values, units.get(name, "1"), meaning
        )
    variables["repetition_centroid"] = variable(
        ("repetition", "axis"), centroids, "m", "centroid in each repetition, MNI"
    )

    coords = {
        "kmeans": variable("kmeans", groups, long_name="k-means cluster of the best solution"),
        "solution": variable("solution", np.arange(1, len(best) + 1), long_name="1 is the best"),
        "repetition": variable("repetition", np.arange(len(descriptions))),
    }
    return xr.Dataset(variables, coords)


def by_component(values: xr.Variable, prepared: xr.Dataset, measures: xr.Dataset) -> xr.Variable:
    """From candidates to (recording, component, ...), with NaN for those not clustered."""
    values = values.transpose("candidate", ...)
    shape = (measures.sizes["recording"], measures.sizes["component"], *values.shape[1:])
    placed = np.full(shape, np.nan)
    placed[prepared["recording_index"].values, prepared["component_index"].values] = values.values
    return xr.Variable(("recording", "component", *values.dims[1:]), placed, values.attrs)


def cluster_activity(measures: xr.Dataset, shares: Floats) -> dict[str, xr.Variable]:
    """Combine components into (recording, [condition,] cluster, ...); NaN where there is none.

    ``shares`` (recording, component, cluster) is each component's weight, with its polarity as
    the sign.
    """
    activity = {}
    for name, meaning in _MEANINGS.items():
        if name not in measures:
            continue
        values = measures[name].transpose("recording", "component", ...)
        # Power is the same under either polarity.
        weights = shares if name == "erp" else np.abs(shares)
        combined = _weighted_sums(values, weights)
        dims = ["recording", "cluster", *map(str, values.dims[2:])]
        if name == "ersp":  # it is stored sparsely, and joins the ERP's time axis
            kept = measures["ersp_time"].values
            combined = at_every_sample(combined, kept, measures["time"].values)
            dims[-1] = "time"
        whole = variable(dims, combined, values.attrs["units"], meaning)
        activity[name] = whole.transpose("recording", "condition", ..., missing_dims="ignore")
    return activity


def _weighted_sums(values: xr.DataArray, weights: Floats) -> NDArray[np.float32]:
    """From values (recording, component, ...) to (recording, cluster, ...)."""
    n_recordings, _, n_clusters = weights.shape
    sums = np.full((n_recordings, n_clusters, *values.shape[2:]), np.nan, np.float32)
    with_members = np.flatnonzero(weights.any(axis=(1, 2)))
    for recording, own in by_recording(values, with_members):
        for cluster, column in enumerate(weights[recording].T):
            used = column != 0  # the others may be NaN, which a weight of zero would not cancel
            if used.any():
                sums[recording, cluster] = np.tensordot(column[used], own[used], 1)
    return sums
