"""Cluster-based permutation tests over channels, time and frequency."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial, stats

from cohort.errors import DataError
from cohort.methods.signal.splines import unit_sphere
from cohort.methods.statistics.cells import Floats

_FARTHEST_NEIGHBOUR = np.deg2rad(60)


class Clusters(NamedTuple):
    """Each array has the shape of one subject's values."""

    t: Floats
    number: NDArray[np.int64]
    """The cluster that a cell is in, from 1 for the heaviest; 0 outside clusters."""
    mass: Floats
    """That cluster's sum of t."""
    p: Floats
    """That cluster's p-value; 1 outside clusters and NaN where nothing was tested."""


def channel_neighbours(positions: Floats) -> NDArray[np.bool_]:
    """Which channels adjoin, from their positions (channel, 3) in the head frame.

    Neighbours share an edge of the Delaunay triangulation of the flattened cap and are at most 60°
    apart. Triangulate the whole cap and then take a subset, or distant channels become neighbours.
    """
    directions = unit_sphere(positions)
    # On the flat cap, the distance from the middle is the angle from the vertex.
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    flat = np.arccos(directions[:, 2:]) * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    adjoin = np.ones((len(flat), len(flat)), dtype=bool)
    if len(flat) > 3:
        triangles = spatial.Delaunay(flat, qhull_options="QJ").simplices
        adjoin[:] = False
        for a, b in combinations(triangles.T, 2):
            adjoin[a, b] = adjoin[b, a] = True
    np.fill_diagonal(adjoin, False)
    return adjoin & (directions @ directions.T >= np.cos(_FARTHEST_NEIGHBOUR))


def cluster_test(
    samples: Sequence[Floats],
    neighbours: NDArray[np.bool_] | None,
    threshold: float,
    n_permutations: int,
    seed: int,
) -> Clusters:
    """A two-sided test of one sample against zero, or of the first of two against the second.

    Parameters
    ----------
    samples
        Each (subject, ...). Paired data go in as one sample of differences. A cell that any
        subject lacks, or that does not vary, is not tested.
    neighbours
        Which entries of the last axis adjoin. Along other axes, and without it, the next does.
    threshold
        A cell can join a cluster if its own two-sided p is below this.
    """
    from mne import stats as mne_stats

    shape = samples[0].shape[1:]
    if min(map(len, samples)) < 2:
        raise DataError("A cluster test needs at least 2 subjects in each group.")
    pooled = np.concatenate(samples, dtype=np.float64).reshape(-1, int(np.prod(shape)))
    tested = np.isfinite(pooled).all(axis=0) & (np.ptp(pooled, axis=0) > 0)
    if not tested.any():
        raise DataError("No channel and time has values of every subject that differ among them.")
    axes: list[int | sparse.coo_array] = list(shape)
    if neighbours is not None:
        axes[-1] = sparse.coo_array(neighbours)
    adjacency = sparse.csr_array(mne_stats.combine_adjacency(*axes))[tested][:, tested]
    df = len(pooled) - len(samples)
    options = {
        "threshold": stats.t.isf(threshold / 2, df),
        "n_permutations": n_permutations,
        "out_type": "indices",
        "buffer_size": None,
        "rng": np.random.default_rng(seed),
        "verbose": "error",
    }
    values = pooled[:, tested]
    if len(samples) == 1:
        t, members, p, _ = mne_stats.permutation_cluster_1samp_test(
            values, tail=0, adjacency=adjacency.tocoo(), **options
        )
    else:
        # With tail=0, MNE keeps each permutation's most positive cluster, not its heaviest, which
        # nearly halves p. So the negative clusters are found as positive ones of a mirrored copy.
        groups = np.split(values, [len(samples[0])])
        mirrored = [np.hstack([group, -group]) for group in groups]
        both = sparse.block_diag([adjacency, adjacency], format="coo")
        t, members, p, _ = mne_stats.permutation_cluster_test(
            mirrored, tail=1, stat_fun=_mirrored_welch, adjacency=both, **options
        )
        t = t[: values.shape[1]]
        members = [(member[0] % t.size,) for member in members]

    cells = np.flatnonzero(tested)
    found = Clusters(
        t=np.full(shape, np.nan),
        number=np.zeros(shape, dtype=np.int64),
        mass=np.full(shape, np.nan),
        p=np.where(tested, 1.0, np.nan).reshape(shape),
    )
    found.t.flat[cells] = t
    masses = np.array([t[member].sum() for member in members])
    for number, index in enumerate(np.argsort(-np.abs(masses), kind="stable"), start=1):
        inside = cells[members[index]]
        found.number.flat[inside] = number
        found.mass.flat[inside] = masses[index]
        found.p.flat[inside] = p[index]
    return found


def _mirrored_welch(first: Floats, second: Floats) -> Floats:
    from mne.stats import ttest_ind_no_p

    half = first.shape[1] // 2
    # Rounded, so that the same groups in another order tie with the observed ones.
    t = ttest_ind_no_p(first[:, :half], second[:, :half], equal_var=False).round(10)
    return np.concatenate([t, -t])
