"""Cluster all subjects' components many times, and keep the best solution for each target."""

from collections.abc import Sequence
from itertools import combinations
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cohort.errors import listed
from cohort.io.export.selection import selected
from cohort.notes import titled, warning
from cohort.schema import channel_coords, labels, variable
from cohort.steps.clustering.activity import cluster_activity
from cohort.steps.clustering.candidates import candidates
from cohort.steps.clustering.parameters import ClusterComponents
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Batches, Input, step
from cohort.steps.papers import BEMOBIL
from cohort.steps.statistics.cautions import with_cautions_on_recordings
from cohort.steps.statistics.sizes import sizes_of

if TYPE_CHECKING:
    from cohort.methods.clustering.repetitions import Problem

_REPETITIONS_PER_BATCH = 50
_SOLUTIONS_KEPT = 5
_FAR_FROM_TARGET = 0.025
_PER_CANDIDATE = ("member", "polarity", "membership_share", "assignment", "solution_member")


def _prepare(described: xr.Dataset, params: ClusterComponents) -> xr.Dataset:
    return candidates(selected(described, params.select, may_lack_recordings=True), params)


def _problem(prepared: xr.Dataset, params: ClusterComponents, seed: int) -> "Problem":
    from cohort.methods.clustering.repetitions import Problem

    return Problem(
        features=prepared["features"].values,
        positions=prepared["position"].values,
        residual_variance=prepared["residual_variance"].values,
        subjects=prepared["subject_index"].values,
        targets=params.target_positions,
        n_clusters=prepared.attrs["n_clusters"],
        outlier_sigma=params.outlier_sigma or None,
        seed=seed,
        squared=params.quality_measures == "matlab",
    )


def _repeat(prepared: xr.Dataset, batch: int, params: ClusterComponents, seed: int) -> xr.Dataset:
    numbers = range(params.n_repetitions)[batch * _REPETITIONS_PER_BATCH :][:_REPETITIONS_PER_BATCH]
    descriptions, counts = _problem(prepared, params, seed).repeat(numbers)
    return xr.Dataset(
        {
            "descriptions": variable(("repetition", "cluster", "value"), descriptions, "mixed"),
            "counts": variable(("cluster", "candidate"), counts),
        }
    )


@step(
    group=True,
    reads={"described": Input(("component_measures",), implied="component_measures")},
    batches=Batches(
        _prepare,
        _repeat,
        lambda params: ceil(params.n_repetitions / _REPETITIONS_PER_BATCH),
        ignores=("quality_weights", "combine", "accept"),
    ),
    citations=(BEMOBIL,),
    foreseen=True,
)
def cluster_components(
    described: xr.Dataset,
    prepared: xr.Dataset,
    batches: Sequence[xr.Dataset],
    params: ClusterComponents,
    seed: int,
    context: Context,
) -> xr.Dataset:
    """Find a cluster of components for each target region, and each recording's activity in it."""
    described = selected(described, params.select, may_lack_recordings=True)
    problem = _problem(prepared, params, seed)
    descriptions = np.concatenate([batch["descriptions"].values for batch in batches])
    counts = np.sum([batch["counts"].values for batch in batches], axis=0)
    parts = [
        _best_solutions(problem, target, descriptions[:, target], prepared["map"].values, params)
        for target in range(len(params.targets))
    ]
    found = xr.concat(parts, "cluster", data_vars="all", join="outer")
    found["membership_share"] = variable(
        ("cluster", "candidate"),
        counts / len(descriptions),
        long_name="share of repetitions with the component in the cluster of interest",
    )
    by_component = {
        name: _by_component(found[name].variable, prepared, described) for name in _PER_CANDIDATE
    }
    shares = _shares(by_component["polarity"].values, described, params)
    n_members = np.nansum(by_component["member"].values, axis=1).astype(int)
    counted = {"n_members": variable(("recording", "cluster"), n_members, "1", "components in it")}
    if "n_trials" in described:
        counted["n_trials"] = described["n_trials"].variable

    result = xr.Dataset(cluster_activity(described, shares) | counted | by_component)
    result = result.merge(found.drop_vars(_PER_CANDIDATE))
    coords = {str(dim): described[dim].variable for dim in result.dims if dim in described.indexes}
    coords |= channel_coords(described.isel(recording=0, drop=True))
    # Group statistics that read this result need to know whose each recording is.
    columns = {str(name): c for name, c in described.coords.items() if c.dims == ("recording",)}
    coords |= {name: c.variable for name, c in columns.items() if name not in result.variables}
    result = result.assign_coords(coords | {"cluster": labels("cluster", list(params.targets))})
    notes = _notes(result, params)
    for note in notes:
        context.log(titled(note))
    attrs = {key: described.attrs[key] for key in ("sfreq", "fields") if key in described.attrs}
    attrs |= {key: prepared.attrs[key] for key in ("n_clusters", "weights")}
    result = result.assign_attrs(attrs, n_components=prepared.sizes["candidate"], notes=notes)
    spectra = described["spectrum"]
    sizes = sizes_of(spectra.where(described["present"] == 1))
    return with_cautions_on_recordings(result, described, sizes, spectra.attrs["units"], params)


def _best_solutions(
    problem: "Problem",
    target: int,
    descriptions: np.ndarray,
    maps: np.ndarray,
    params: ClusterComponents,
) -> xr.Dataset:
    """One target's ranking. The best repetitions run again, which costs less than keeping all."""
    from cohort.methods.clustering.kmeans import cluster_means
    from cohort.methods.clustering.polarity import cluster_polarity
    from cohort.methods.clustering.repetitions import DESCRIPTION, rank_solutions

    def mean_map(members: np.ndarray) -> np.ndarray:
        return cluster_polarity(maps[members]) @ maps[members] / members.sum()

    weights = list(params.quality_weights.model_dump().values())
    mahalanobis, scores, order = rank_solutions(descriptions, weights, problem.squared)
    best = order[:_SOLUTIONS_KEPT]
    solutions = [problem.solve(int(repetition)) for repetition in best]
    members = np.array([problem.of_interest(solution)[target] for solution in solutions])
    polarity = np.zeros(len(maps))
    polarity[members[0]] = cluster_polarity(maps[members[0]])
    groups = np.arange(solutions[0].max() + 1)

    units = {"spread": "m^2" if problem.squared else "m", "distance": "m"}
    measures = dict(zip(DESCRIPTION[:-3], descriptions.T, strict=False))
    measures |= {"mahalanobis": mahalanobis, "ranking_score": scores}
    variables = {
        "member": variable("candidate", members[0], long_name="NaN if it was not clustered"),
        "polarity": variable(
            "candidate", polarity, long_name="sign given to a member's map and ERP"
        ),
        "assignment": variable(
            "candidate", solutions[0], long_name="its k-means cluster; -1 is an outlier"
        ),
        "target": variable("axis", problem.targets[target], "m", "MNI coordinates"),
        "centroid": variable("axis", descriptions[best[0], -3:], "m", "MNI coordinates"),
        "map": variable("channel", mean_map(members[0]), long_name="mean scalp map"),
        **{k: variable((), v[best[0]], units.get(k, "1")) for k, v in measures.items()},
        "kmeans_centroid": variable(
            ("kmeans", "axis"), cluster_means(problem.positions, solutions[0]), "m"
        ),
        "kmeans_map": variable(
            ("kmeans", "channel"), [mean_map(solutions[0] == g) for g in groups]
        ),
        "solution_repetition": variable("solution", best),
        "solution_member": variable(("solution", "candidate"), members),
        "solution_centroid": variable(("solution", "axis"), descriptions[best, -3:], "m"),
        "solution_map": variable(("solution", "channel"), [mean_map(own) for own in members]),
        **{
            f"repetition_{k}": variable("repetition", v, units.get(k, "1"))
            for k, v in measures.items()
        },
        "repetition_centroid": variable(("repetition", "axis"), descriptions[:, -3:], "m"),
    }
    coords = {
        "kmeans": variable("kmeans", groups, long_name="k-means cluster of the best solution"),
        "solution": variable("solution", np.arange(1, len(best) + 1), long_name="1 is the best"),
        "repetition": variable("repetition", np.arange(len(descriptions))),
    }
    return xr.Dataset(variables, coords)


def _by_component(values: xr.Variable, prepared: xr.Dataset, described: xr.Dataset) -> xr.Variable:
    """From candidates to (recording, component, ...), with NaN for those not clustered."""
    values = values.transpose("candidate", ...)
    shape = (described.sizes["recording"], described.sizes["component"], *values.shape[1:])
    placed = np.full(shape, np.nan)
    placed[prepared["recording_index"].values, prepared["component_index"].values] = values.values
    return xr.Variable(("recording", "component", *values.dims[1:]), placed, values.attrs)


def _shares(polarity: np.ndarray, described: xr.Dataset, params: ClusterComponents) -> np.ndarray:
    """Each component's signed weight in its recording's value, (recording, component, cluster)."""
    signs = np.nan_to_num(polarity)
    if params.combine == "best":
        variance = np.where(signs, described["residual_variance"].values[:, :, None], np.inf)
        signs *= np.arange(signs.shape[1])[:, None] == variance.argmin(axis=1, keepdims=True)
    return signs / np.abs(signs).sum(axis=1, keepdims=True).clip(min=1)


def _notes(result: xr.Dataset, params: ClusterComponents) -> list[str]:
    names = result["cluster"].values
    doubts = [
        f"The cluster for {name} lies {distance * 1e3:.0f} mm from its target."
        for name, distance in zip(names, result["distance"].values, strict=True)
        if distance > _FAR_FROM_TARGET
    ]
    member = result["member"].values == 1
    for first, second in combinations(range(len(names)), 2):
        if shared := np.sum(member[..., first] & member[..., second]):
            doubts.append(
                f"The clusters {names[first]} and {names[second]} share {shared} components."
            )
    notes = doubts
    if "clusters" not in params.accept:
        remedy = f"Change `targets` or `n_clusters`, or set {params.accept_line('clusters')}."
        notes = [warning(f"{doubt} {remedy}") for doubt in doubts]
    # A test of the clusters warns of the subjects whom it loses by this.
    if (absent := np.isnan(result["member"].values).all(axis=(1, 2))).any():
        notes.append(f"No component qualified in {listed(result['recording'].values[absent])}.")
    return notes
