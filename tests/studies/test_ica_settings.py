import tomllib

import mne
import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy.spatial.distance import cdist, pdist

import cohort
from cohort.errors import JobError
from cohort.methods.head_model.channel_subset import spread_subset
from tests.steps.fif_jobs import raw_of, run, save
from tests.support import assert_all_done, computed, worked_job

SUBSET = '[steps.subset]\nuse = "spread_channels"\nkeep = true\n'


def cap(name):
    return mne.channels.make_standard_montage(name).get_positions()["ch_pos"]


@pytest.mark.parametrize(
    ("montage", "count"),
    [("biosemi64", 16), ("biosemi64", 32), *(("GSN-HydroCel-128", n) for n in (16, 32, 64))],
)
def test_a_subset_covers_the_cap_and_keeps_its_centre(montage, count):
    every = np.array(list(cap(montage).values()))
    chosen, generator = every[spread_subset(every, count)], np.random.default_rng(0)
    by_chance = [generator.choice(every, count, replace=False) for _ in range(100)]

    def gaps(subset):
        return np.mean(cdist(every, subset).min(axis=1) ** 2)

    assert len(chosen) == count
    assert pdist(chosen).min() > 0
    assert np.linalg.norm(chosen.mean(axis=0) - every.mean(axis=0)) < 0.002
    assert gaps(chosen) < min(map(gaps, by_chance))


def test_a_subset_of_a_ring_is_regular():
    angles = np.arange(24) * np.pi / 12
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert list(spread_subset(ring, 4, [1])) == [1, 7, 13, 19]


def test_the_step_keeps_the_same_channels_in_any_order(tmp_path, client):
    names = [*cap("biosemi32"), "VEOG"]
    data = 1e-5 * np.random.default_rng(0).normal(size=(33, 500))
    raw = raw_of(data, 100.0, names, ["eeg"] * 32 + ["eog"])
    save(tmp_path, raw, "01")
    save(tmp_path, raw.reorder_channels(names[::-1]), "02")
    study = run(tmp_path, client, SUBSET + 'n_channels = 8\ninclude = ["cz", "Fz"]\n')
    first, second = (study.load("subset", name) for name in ("01", "02"))
    kept = list(first["channel"].values)
    assert kept == list(second["channel"].values[::-1])
    assert (len(kept), first.attrs["rank"]) == (9, 8)
    assert {"Cz", "Fz", "VEOG"} < set(kept)
    np.testing.assert_allclose(first["data"], data[[*map(names.index, kept)]], rtol=1e-6)
    with pytest.raises(JobError, match="only 32 EEG channels, not 33"):
        run(tmp_path, client, SUBSET + "n_channels = 33\n")


@pytest.mark.slow
def test_the_ica_settings_job(shared_data, tmp_path, client):
    file = worked_job("ica-settings", tmp_path)
    job = tomllib.loads(file.read_text(encoding="utf-8"))
    job["input"]["include"] = {"subject": "001", "run": "03"}
    job["sweep"] |= {"highpass.cutoff": [0.25, 2.0], "subset.n_channels": [16, 64]}
    job["steps"]["ica"]["max_iter"] = 50
    job["steps"]["dipoles"] = {"head_model": "spheres"}
    file.write_text(tomli_w.dumps(job), encoding="utf-8")
    study = cohort.run(file, client, progress=False)
    assert_all_done(study)
    assert [computed(study)[step] for step in ("raw", "zapline", "ica")] == [1, 1, 8]
    assert len(pd.read_csv(tmp_path / "exports/ica-settings.csv")) == 8

    quality = study["quality"].compute().squeeze("recording")
    few, many = (quality.sel({"subset.n_channels": n}) for n in (16, 64))
    assert (few["n_components"] <= 16).all()
    # The paper's findings on density: more brain components, whose dipoles have more to fit.
    assert many["n_brain_components"].mean() > few["n_brain_components"].mean()
    assert many["brain_residual_variance"].mean() > few["brain_residual_variance"].mean()
    rejected = quality["samples_rejected_percent"]
    assert (rejected.sel({"ica.n_reject": 0}) == 0).all()
    assert (rejected.sel({"ica.n_reject": 10}) > 0).all()
