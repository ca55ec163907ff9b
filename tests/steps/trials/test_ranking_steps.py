"""Ranked rejection of epochs and of continuous time, in jobs."""

import mne
import numpy as np
import pytest
import xarray as xr

from cohort import schema
from cohort.errors import JobError
from cohort.report.sections import step_sections
from cohort.steps.components import components
from cohort.steps.components.rank_segments import rank_segments, rejected_segments
from cohort.steps.framework.step_run import JobRun
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.steps.fif_jobs import attempt, raw_of, run, save

SFREQ = 100.0
ONSETS = 2.0 + 2 * np.arange(50)
LABELS = np.array(["rare", "usual", "usual", "rare", "usual"] * 10)
# The cues with an artifact: two of the 20 rare ones, and three of the 30 usual ones.
SPOILT = [0, 13, 21, 22, 44]
EPOCHS = """
[conditions]
rare = "rare"
usual = "usual"
[steps.epochs]
tmin = -0.5
tmax = 1.0
"""
MODES = {
    "tenth": "",
    "fixed": 'mode = "number"\nn_keep = 15',
    "equal": 'mode = "number"',
    "outliers": 'mode = "outliers"',
    "more": 'mode = "outliers"\nextra_share = 0.2',
}
CONTINUOUS = """
[steps.rank_segments]
share = 0.04
ica_only = {ica_only}
[steps.ica]
algorithm = "amica"
max_iter = 3
[steps.clean]
use = "remove_components"
[steps.quality]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("ranking"), np.random.default_rng(0)
    data = 1e-5 * rng.normal(size=(32, 10400)) * rng.uniform(0.5, 1.5, (32, 1))
    for start in (ONSETS[SPOILT] * SFREQ).astype(int):
        data[:8, start + 20 : start + 45] += 3e-4 * rng.normal(size=(8, 25))
    # Every rare trial is larger, which a ranking across conditions would hold against them.
    for start in (ONSETS[LABELS == "rare"] * SFREQ).astype(int):
        data[:, start - 50 : start + 101] *= 1.5
    raw = raw_of(data, SFREQ, mne.channels.make_standard_montage("biosemi32").ch_names)
    save(folder, raw.set_annotations(mne.Annotations(ONSETS, 0, LABELS)))
    return folder


def ranking(name, settings):
    return f'[steps.{name}]\nuse = "rank_epochs"\nfrom = "epochs"\n{settings}\n'


@pytest.fixture(scope="module")
def ranked(folder, client):
    steps = EPOCHS + "".join(ranking(*mode) for mode in MODES.items())
    study = run(folder, client, steps + "[steps.erp]\n[steps.quality]\n")
    return {name: study.load(name, "01") for name in (*MODES, "epochs", "erp", "quality")}


def counts(result):
    return [int((result["condition"] == name).sum()) for name in ("rare", "usual")]


def rejected(result):
    return np.flatnonzero(result["outcome"] == "outlier: noise rank").tolist()


@pytest.mark.parametrize("mode", ["tenth", "outliers"])
def test_exactly_the_spoilt_epochs_go(ranked, mode):
    assert rejected(ranked[mode]) == SPOILT
    kept = ranked["epochs"]["data"].drop_sel(epoch=SPOILT)
    np.testing.assert_array_equal(ranked[mode]["data"], kept)


@pytest.mark.parametrize(
    ("mode", "expected"), [("fixed", [15, 15]), ("equal", [20, 20]), ("more", [14, 21])]
)
def test_each_condition_keeps_its_best(ranked, mode, expected):
    result = ranked[mode]
    assert counts(result) == expected
    scores, gone = result["noise_score"].values, np.isin(np.arange(50), rejected(result))
    for own in (LABELS == "rare", LABELS == "usual"):
        assert scores[own & ~gone].max() < scores[own & gone].min(initial=np.inf)
        assert np.median(scores[own]) == pytest.approx(4, abs=0.2)


def test_the_erp_and_quality_follow_the_ranking(ranked):
    assert ranked["erp"]["n_trials"].values.tolist() == [14, 21]
    assert (ranked["quality"]["n_epochs"], ranked["quality"]["n_epochs_rejected"]) == (35, 15)


def test_impossible_settings_are_explained(folder, client):
    with pytest.raises(JobError, match='no effect unless mode = "number"'):
        attempt(folder, client, EPOCHS + ranking("best", "n_keep = 5"))
    with pytest.raises(JobError, match="condition 'rare': n_keep is 25, but there are only 20"):
        attempt(folder, client, EPOCHS + ranking("best", 'mode = "number"\nn_keep = 25'))


@pytest.mark.parametrize("ica_only", [True, False])
def test_bursts_in_a_continuous_signal_are_kept_from_ica(folder, client, ica_only):
    study = run(folder, client, CONTINUOUS.format(ica_only=str(ica_only).lower()))
    segments, clean = study.load("rank_segments", "01"), study.load("clean", "01")
    lengths = np.rint((segments["stop"] - segments["start"]).values * SFREQ).astype(int)
    out = np.repeat(segments["rejected"].values, lengths)
    bursts = np.add.outer((ONSETS[SPOILT] * SFREQ).astype(int), np.arange(20, 45))
    assert out[bursts].all() and out.mean() < 0.07
    assert study["quality"]["time_rejected_percent"].values == pytest.approx(100 * out.mean())
    assert study.load("ica", "01").attrs["n_samples"] == (~out).sum()
    np.testing.assert_array_equal(schema.good_samples(clean), ~out | ica_only)


def test_adjust_gets_whole_epochs_between_ranked_segments(monkeypatch):
    data = np.random.default_rng(0).normal(size=(1, 3000))
    data[0, 1210:1230] = 100 * (-1) ** np.arange(20)
    signal = schema.make_signal(data, SFREQ, ["Cz"])
    segments = rank_segments(signal, rank_segments.model(share=0.02))
    one = xr.DataArray([[1.0]], dims=("component", "channel"))
    ica = xr.Dataset({"unmixing": one, "mixing": one.T}, schema.channel_coords(signal))
    monkeypatch.setattr(components, "adjust", lambda activations, *_: activations)
    given = components.adjust_flags(signal, ica, segments)
    assert given.shape == (5, 1, 500) and np.abs(given).max() < 10


@pytest.mark.parametrize(
    ("swept", "expected"),
    [
        ('mode" = ["share", "outliers"]', [{"mode": "share"}, {"mode": "outliers"}]),
        ('share" = [0.1, 0.2]', [{"mode": "share", "share": 0.1}, {"mode": "share", "share": 0.2}]),
    ],
)
def test_the_report_offers_only_settings_that_every_variant_has(tmp_path, client, swept, expected):
    data = 1e-5 * np.random.default_rng(0).normal(size=(4, 3000))
    save(tmp_path, raw_of(data, SFREQ, ["C3", "C4", "Cz", "Pz"]))
    study = run(tmp_path, client, f'[steps.rank_segments]\n[sweep]\n"rank_segments.{swept}\n')
    store = Store(study.path)
    ranked = JobRun(store, Index.read(store)).steps["rank_segments"]
    offered = []
    for section in step_sections(ranked):
        result = ranked.results.of(section.variant, "01").load()
        items = rejected_segments(result, ranked.params(section.variant), **section.options)
        offered.append(next(items)["override"])
    assert offered == expected
