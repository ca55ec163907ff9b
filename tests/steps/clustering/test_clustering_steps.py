import shutil
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import welch

import cohort
from cohort import schema
from cohort.errors import DataError, JobError
from cohort.simulate import Dipole, simulate_study
from cohort.steps.clustering.component_measures import ComponentMeasures, component_measures
from tests.support import NO_REPORT, assert_all_done, computed, run_job, write_job

SOURCE = (-0.038, -0.022, 0.05)
CLEAN = {"blinks": False, "eye_movements": False, "muscle": False, "drift": False}
CLEAN |= {"line_noise": None, "bad_channels": 0, "bad_segments": 0}
JOB = """
[input]
path = "raw"
pattern = "sub-{subject}.edf"
participants = "raw/participants.tsv"
[output]
store = "STORE.zarr"
[conditions]
standard = "standard"
target = "target"
[steps.raw]
use = "read"
[steps.reference]
[steps.ica]
n_components = 8
[steps.dipoles]
head_model = "spheres"
conductivity = [0.33, 1.0, 0.0066, 0.33]  # the resistance of the simulated, thinner skull
[steps.epochs]
tmin = -0.6
tmax = 1.2
[steps.clusters]
use = "cluster_components"
classes = []
n_repetitions = 120
targets = { motor = [-38, -22, 50], parietal = [0, -48, 39] }
weights = { ersp = 0.5 }
"""


def job(store="study", extra=""):
    return JOB.replace("STORE", store) + extra + NO_REPORT


@pytest.fixture(scope="module")
def small(tmp_path_factory, client):
    """Five subjects whose few sources ICA finds."""
    folder = tmp_path_factory.mktemp("clusters")
    settings = {"duration": 60, "sfreq": 100, "n_channels": 32, "n_sources": 2, **CLEAN}
    truth = simulate_study(folder / "raw", 5, dipoles=[Dipole(SOURCE, frequency=20)], **settings)
    study = run_job(folder, job(), client)
    assert_all_done(study)
    return SimpleNamespace(
        folder=folder, truth=truth, study=study, found=study["clusters"].compute()
    )


@pytest.fixture
def copied(small, tmp_path):
    shutil.copytree(small.folder, tmp_path, dirs_exist_ok=True)
    return tmp_path


def likeness(small, recording, source):
    """The correlation of each component's map with a planted source's."""
    truth = small.truth.truth(recording)
    mixing = small.study["ica"]["mixing"].sel(recording=recording, channel=truth.channels).values
    return np.corrcoef(truth.maps[:, truth.sources.index.get_loc(source)], mixing.T)[0, 1:]


def test_the_planted_source_is_clustered(small):
    motor = small.found.sel(cluster="motor")
    for recording in motor["recording"].values:
        component = np.abs(likeness(small, recording, "dipole_1")).argmax()
        own = {"recording": recording, "component": component}
        assert motor["member"].sel(own) == 1 and motor["membership_share"].sel(own) > 0.9
    assert motor["n_subjects"] == 5 and motor["distance"] < 0.01
    assert motor["map"].idxmax("channel") == "C3"
    assert motor["ranking_score"] == motor["repetition_ranking_score"].max()
    assert motor.sizes["repetition"] == 120
    assert (motor["solution_member"].sel(solution=1) == 1).equals(
        (motor["member"] == 1).assign_coords(solution=1)
    )
    positions = small.study["dipoles"]["position"].where(small.found["member"] == 1)
    np.testing.assert_allclose(
        positions.mean(["recording", "component"]).T, small.found["centroid"]
    )


def test_the_clusters_spectrum_is_the_sources_on_the_scalp(small):
    spectrum = small.found["spectrum"].sel(cluster="motor").mean("condition")
    assert spectrum.mean("recording").sel(frequency=slice(10, 40)).idxmax() == 20
    ratios = []
    for recording in spectrum["recording"].values:
        truth = small.truth.truth(recording)
        source = truth.sources.index.get_loc("dipole_1")
        planted = welch(truth.activity[source] * truth.maps[:, source].std(), 100, nperseg=100)[1]
        found = spectrum.sel(recording=recording, frequency=[19, 20, 21]).sum().item()
        ratios.append(found / planted[19:22].sum())
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_cluster_erps_are_the_members_projections_with_one_polarity(small):
    parietal = small.found.sel(cluster="parietal")
    assert small.found["erp"].dims == ("recording", "condition", "cluster", "time")
    assert small.found["ersp"].dims == ("recording", "condition", "cluster", "frequency", "time")
    for recording in parietal["recording"].values:
        own = parietal.sel(recording=recording)
        ica = small.study["ica"].sel(recording=recording).isel(component=own["member"].values == 1)
        epochs = small.study["epochs"].sel(recording=recording)
        erp = epochs["data"].values[epochs["condition"].values == "target"].mean(axis=0)
        maps = ica["mixing"].values
        signs = np.sign(
            ica["mixing"].sel(channel="Pz").values * own["map"].sel(channel="Pz").item()
        )
        expected = (signs * maps.std(axis=0)) @ ica["unmixing"].values @ erp / len(signs)
        np.testing.assert_allclose(own["erp"].sel(condition="target"), expected, atol=1e-10)


def test_statistics_and_exports_take_cluster_results(copied, client):
    extra = """
[steps.p3]
use = "t_test"
from = "clusters"
compare = "condition"
levels = ["target", "standard"]
select = { time = [0.3, 0.4] }
average = ["time"]
[steps.mean_spectrum]
use = "grand_average"
from = "clusters"
variable = "spectrum"
[steps.interaction]
use = "anova"
from = "clusters"
factors = ["condition", "cluster"]
select = { time = [0.3, 0.4] }
average = ["time"]
[steps.with_age]
use = "correlation"
from = "clusters"
column = "age"
variable = "spectrum"
[steps.perturbation]
use = "cluster_test"
from = "clusters"
variable = "ersp"
compare = "condition"
select = { time = [0.3, 0.4], frequency = [8, 12] }
[[exports]]
result = "clusters"
file = "members.csv"
variables = ["member", "membership_share"]
[[exports]]
result = "clusters"
file = "erp.csv"
"""
    study = run_job(copied, job(extra=extra), client)
    assert_all_done(study)
    assert "clusters" not in computed(study)
    spectrum = study["clusters"]["spectrum"].compute()
    np.testing.assert_allclose(study["mean_spectrum"]["data"], spectrum.mean("recording"), 1e-5)
    expected = xr.corr(spectrum.astype(float) * 1e12, spectrum["age"], "recording")
    np.testing.assert_allclose(study["with_age"]["r"], expected, atol=1e-5)
    assert study["interaction"]["p"].sel(effect="condition:cluster") < 0.05
    p3 = study["p3"].sel(cluster="parietal").compute()
    assert p3["n"] == 5 and p3["p"] < 0.05 and p3["estimate"] > 0
    assert study["perturbation"]["t"].dims == ("cluster", "frequency", "time")
    assert len(pd.read_csv(copied / "members.csv")) == 2 * study["clusters"].attrs["n_components"]
    assert {"subject", "condition", "cluster", "time", "erp"} <= set(
        pd.read_csv(copied / "erp.csv")
    )
    study.export("clusters", copied / "wide.csv", wide=True, select={"time": 0.35})
    assert len(pd.read_csv(copied / "wide.csv")) == 5
    study.export("clusters", copied / "all.nc")
    np.testing.assert_array_equal(xr.load_dataset(copied / "all.nc")["spectrum"], spectrum)


@pytest.mark.slow
def test_adding_a_subject_redoes_only_it_and_the_clustering(small, tmp_path, client):
    shutil.copytree(small.folder / "raw", tmp_path / "raw")
    (tmp_path / "raw" / "sub-02.edf").rename(tmp_path / "later.edf")
    assert run_job(tmp_path, job(), client)["clusters"].attrs["n_recordings"] == 4
    (tmp_path / "later.edf").rename(tmp_path / "raw" / "sub-02.edf")
    study = run_job(tmp_path, job(), client)
    counts = computed(study)
    assert counts.pop("clusters") and set(counts.values()) == {1}
    xr.testing.assert_equal(study["clusters"].compute(), small.found)


@pytest.mark.slow
def test_two_worker_processes_give_the_same_result(small):
    study = cohort.run(write_job(small.folder, job("two"), "two"), workers=2, progress=False)
    xr.testing.assert_equal(study["clusters"].compute(), small.found)


def test_a_failed_recording_is_left_out_and_counted(copied, client):
    (copied / "raw" / "sub-03.edf").write_bytes(b"not a recording")
    clusters = run_job(copied, job(), client)["clusters"]
    assert clusters.attrs["n_recordings"] == 4
    assert clusters["n_subjects"].sel(cluster="motor") == 4


def test_several_components_are_averaged_or_the_best_is_taken(copied, client):
    mean = run_job(copied, job(extra="n_clusters = 2\n"), client)["clusters"].compute()
    study = run_job(copied, job(extra='n_clusters = 2\ncombine = "best"\n'), client)
    assert computed(study) == {"clusters": 1}  # the repetitions are reused
    measures = study["component_measures"].compute()
    member = mean["member"] == 1
    assert mean["n_members"].max() > 1
    expected = measures["spectrum"].where(member).mean("component")
    np.testing.assert_allclose(mean["spectrum"], expected.transpose(*mean["spectrum"].dims), 1e-5)
    best = measures["residual_variance"].where(member, np.inf).argmin("component")
    expected = measures["spectrum"].isel(component=best).where(member.any("component"))
    np.testing.assert_allclose(
        study["clusters"]["spectrum"], expected.transpose(*mean["spectrum"].dims), 1e-5
    )


def test_a_study_without_conditions_gets_spectra(copied, client):
    text = job().replace("weights = { ersp = 0.5 }", "")
    text = text.replace('[conditions]\nstandard = "standard"\ntarget = "target"\n', "")
    study = run_job(copied, text.replace("[steps.epochs]\ntmin = -0.6\ntmax = 1.2\n", ""), client)
    assert_all_done(study)
    assert study["clusters"]["spectrum"].dims == ("recording", "cluster", "frequency")
    assert study["clusters"]["n_subjects"].sel(cluster="motor") == 5


def test_too_few_components_are_reported(copied, client):
    study = run_job(copied, job(extra="max_residual_variance = 1e-7\n"), client)
    (failure,) = cohort.status(study.path)["failures"]
    assert "Too few components to cluster: 0" in str(failure) and "Of 40 components" in str(failure)


@pytest.mark.parametrize(
    ("target", "message"),
    [("[-95, -22, 70]", "motor .* outside the head"), ("[-0.038, -0.022, 0.05]", "in metres")],
)
def test_an_impossible_target_stops_the_job_before_any_work(small, client, target, message):
    with pytest.raises(JobError, match=message):
        run_job(small.folder, job("never").replace("[-38, -22, 50]", target), client)
    assert not (small.folder / "never.zarr").exists()


def one_recording(small):
    return [
        small.study[name].sel(recording="01", drop=True).compute()
        for name in ("epochs", "ica", "dipoles")
    ]


def test_ersps_equal_mnes_at_every_sample(small):
    epochs, ica, _ = one_recording(small)
    own = small.found.sel(recording="01", cluster="motor", condition="target", frequency=[10, 40])
    unmixing = ica["unmixing"].values[own["member"].values == 1]
    trials = unmixing @ epochs["data"].values[epochs["condition"].values == "target"]
    cycles = 3 * (10 / 3) ** (np.log(np.array([10, 40]) / 3) / np.log(40 / 3))
    power = mne.time_frequency.tfr_array_morlet(trials, 100, [10, 40], cycles, output="avg_power")
    known, times = own["ersp"].notnull().all("frequency").values, own["time"].values
    assert times[known][0] <= -0.3 and not known[0] and not known[-1]
    expected = 10 * np.log10(power / power[..., known & (times <= 0)].mean(axis=-1, keepdims=True))
    np.testing.assert_allclose(own["ersp"][:, known], expected.mean(axis=0)[:, known], atol=0.1)


def test_removed_components_and_another_reference_are_noticed(small):
    epochs, ica, fitted = one_recording(small)
    epochs = epochs.dropna("epoch").assign_attrs(conditions=["standard", "target"])
    removal = np.eye(32) - ica["mixing"].values[:, [2]] @ ica["unmixing"].values[[2]]
    cleaned = schema.with_data(epochs, np.float32(removal @ epochs["data"].values))
    measured = component_measures(cleaned, ica, fitted, ComponentMeasures(ersp=False))
    assert np.flatnonzero(~measured["present"].values).tolist() == [2]
    verdicts = xr.Dataset({"rejected": ica["component"] == 5, "label": ("component", ["a"] * 8)})
    measured = component_measures(cleaned, ica, fitted, ComponentMeasures(ersp=False), verdicts)
    assert np.flatnonzero(~measured["present"].values).tolist() == [2, 5]
    broken = schema.with_data(epochs, epochs["data"].where(epochs["channel"] != "C3").values)
    with pytest.raises(DataError, match="has no values"):
        component_measures(broken, ica, fitted, ComponentMeasures())
    with pytest.raises(DataError, match="reference"):
        component_measures(epochs.assign_attrs(reference="csd"), ica, fitted, ComponentMeasures())
