"""Clustering on made-up component measures, where each component's part is known."""

import numpy as np
import pytest
import xarray as xr

from cohort.errors import DataError
from cohort.methods.clustering.features import common_channels, common_maps
from cohort.methods.head_model import template
from cohort.schema import labels, variable
from cohort.simulate import head
from tests.steps.clustering.clustered import clustered

PLACES = np.array([[0, -48, 39], [-38, -22, 50], [38, -22, 50], [0, 30, 30]]) / 1000
FEW = {"n_repetitions": 10, "n_clusters": 4}


@pytest.fixture
def described():
    """Four subjects twice each. Component i lies at PLACES[i], and its sign is random."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (8, 4, 1))
    patterns = rng.normal(size=(4, 20))
    patterns[:, 0] = 5
    waves = rng.normal(size=(2, 4, 30))
    own, by_condition = ("recording", "component"), ("recording", "condition", "component")
    return xr.Dataset(
        {
            "map": variable((*own, "channel"), signs * rng.normal(patterns, 0.1, (8, 4, 20))),
            "position": variable((*own, "axis"), rng.normal(PLACES, 0.002, (8, 4, 3))),
            "residual_variance": variable(own, np.full((8, 4), 0.05)),
            "present": variable(own, np.ones((8, 4))),
            "label": labels(own, np.full((8, 4), "brain")),
            "erp": variable((*by_condition, "time"), signs[:, None] * waves),
            "spectrum": variable((*by_condition, "frequency"), rng.uniform(1, 2, (8, 2, 4, 9))),
            "n_trials": variable(("recording", "condition"), np.full((8, 2), 20)),
        },
        {
            "recording": [f"{subject}{session}" for subject in "abcd" for session in "12"],
            "subject": labels("recording", list("aabbccdd")),
        },
        {"waves": waves},
    )


def test_the_defaults_are_those_of_figure_7(described):
    described["position"][:] = np.random.default_rng(0).normal(PLACES[0], 0.02, (8, 4, 3))
    found = clustered(described, n_clusters=8).isel(cluster=0)
    assert found.attrs["weights"] == {"dipole": 3, "map": 1, "spectrum": 1, "erp": 1, "ersp": 0}
    assert found.sizes["repetition"] == 1000 and found.sizes["solution"] == 5
    np.testing.assert_allclose(found["target"], PLACES[0])
    weights = {"n_subjects": 3, "components_per_subject": -1, "spread": -1, "distance": -2}
    weights |= {"mean_residual_variance": -1, "mahalanobis": -1}
    measures = {name: found[f"repetition_{name}"].values for name in weights}
    scales = {name: values.max() for name, values in measures.items()}
    scales["mahalanobis"] = np.sort(measures["mahalanobis"])[990]
    assert scales["mahalanobis"] > 0
    score = sum(weights[name] * measures[name] / scales[name] for name in weights)
    np.testing.assert_allclose(found["repetition_ranking_score"], score)


def test_signs_do_not_matter_and_a_subject_counts_once(described):
    found = clustered(described, **FEW).isel(cluster=0)
    assert (found["member"].values == [1, 0, 0, 0]).all()
    assert (found["n_subjects"], found["components_per_subject"]) == (4, 2)
    for erp in found["erp"].values:
        np.testing.assert_allclose(erp, described.attrs["waves"][:, 0], 1e-6)


def test_components_are_chosen_by_class_fit_and_cleaning(described):
    described["label"][0, 0], described["residual_variance"][1, 0] = "muscle", 0.16
    described["present"][2, 0] = 0
    found = clustered(described, **FEW).isel(cluster=0)
    np.testing.assert_array_equal(found["member"][:, 0], [np.nan] * 3 + [1] * 5)
    assert found["n_subjects"] == 3 and found["n_members"].values.tolist() == [0] * 3 + [1] * 5
    assert found["erp"][:3].isnull().all() and found["erp"][3:].notnull().all()
    found = clustered(described, classes=["brain", "muscle"], max_residual_variance=0.2, **FEW)
    np.testing.assert_array_equal(found["member"][:, 0, 0], [1, 1, np.nan] + [1] * 5)
    with pytest.raises(DataError, match=r"Too few components.*kept 31, 1 of those are muscle"):
        clustered(described, classes=["muscle"])


def test_recordings_may_lack_components_or_a_condition(described):
    described["residual_variance"][0] = described["position"][0] = described["map"][0] = np.nan
    described["erp"][1, 1] = described["spectrum"][1, 1] = np.nan
    described["n_trials"][1, 1] = 0
    found = clustered(described, **FEW).isel(cluster=0)
    assert found["member"][1:, 0].all() and found.attrs["n_components"] == 28
    missing = found["erp"].isnull().any("time").values
    assert np.argwhere(missing).tolist() == [[0, 0], [0, 1], [1, 1]]
    assert found.attrs["notes"] == ["No component qualified in a1."]


def test_far_and_overlapping_clusters_are_pointed_out(described):
    targets = {"near": (0, -48, 39), "deep": (0, -70, 5)}
    far, shared = clustered(described, targets=targets, **FEW).attrs["notes"]
    assert "deep lies 4" in far and "near and deep share 8 components" in shared


def test_a_source_has_one_map_under_any_cap():
    moments = np.array([[0, 0, 1.0], [0, 1, 0], [1, 0, 1], [0, 1, 1]])
    expected = head.brain_maps(common_channels()[1], PLACES, moments).T
    expected -= expected.mean(axis=1, keepdims=True)
    expected /= expected.std(axis=1, keepdims=True)
    for n_channels in (32, 128):
        names = head.cap(n_channels)
        electrodes = np.array([template.standard_electrodes()[name.lower()] for name in names])
        maps = head.brain_maps(electrodes, PLACES, moments)
        found = common_maps(maps - maps[0], electrodes)
        assert ((found * expected).mean(axis=1) > 0.98).all()
