"""MARA's training file, which the user supplies."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from cohort.errors import DataError
from cohort.methods.components.mara import FEATURES, TrainingSet


def read_mara_training(path: Path) -> TrainingSet:
    """Read ``fv_training_MARA.mat``."""
    status = path.stat()
    return _read(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)  # a check asks once for every recording
def _read(path: Path, version: tuple[int, int]) -> TrainingSet:
    from pymatreader import read_mat

    remedy = "Give the file fv_training_MARA.mat from the MARA plug-in for EEGLAB."
    try:
        stored = read_mat(path, variable_names=["fv_tr"])["fv_tr"]
        features, labels, maps, directions = (
            np.asarray(stored[name], dtype=float) for name in ("x", "labels", "pattern", "pos_3d")
        )
        channels = tuple(str(name) for name in stored["clab"])
    except Exception as error:  # MATLAB readers fail in many ways on other files
        raise DataError(f"{path} is not a MARA training set. {remedy}") from error
    n_components = 0
    if features.ndim:
        n_components = features.shape[-1]
    expected = (
        (features, (len(FEATURES), n_components)),
        (labels, (2, n_components)),
        (maps, (len(channels), n_components)),
        (directions, (3, len(channels))),
    )
    if any(part.shape != shape or not np.isfinite(part).all() for part, shape in expected):
        raise DataError(f"{path} has missing values or parts of unequal size. {remedy}")
    artifact = labels[1] > 0
    if min(artifact.sum(), (~artifact).sum()) <= len(FEATURES):
        raise DataError(f"{path} has too few artifacts or too few brain components. {remedy}")
    directions = directions / np.linalg.norm(directions, axis=0)
    return TrainingSet(features.T, artifact, maps, channels, directions.T)
