"""Averages made elsewhere become the result `erp`, with the values that their files hold."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

import cohort
from cohort.io.discovery.averages import holds_averages
from cohort.io.settings import ReadOptions
from tests.io.files import NAMES
from tests.support import assert_all_done, code_blocks, run_job, write_job

SFREQ, TIMES = 200.0, np.arange(-20, 81) / 200
SIZES = np.linspace(1, 2, len(NAMES))[:, np.newaxis]
FIF = '[input]\npath = "."\npattern = "{subject}-ave.fif"\n'


def wave(microvolts, times=TIMES):
    """A peak at 200 ms on a slope, in volts."""
    return 1e-6 * SIZES * (microvolts * np.exp(-(((times - 0.2) / 0.04) ** 2)) + times)


def save_evoked(path, averages, tmin=-0.1):
    info = mne.create_info(NAMES, SFREQ, "eeg")
    evoked = [
        mne.EvokedArray(wave(size), info, tmin, name, nave, verbose="error")
        for name, size, nave in averages
    ]
    mne.write_evokeds(path, evoked, verbose="error")


def save_erpset(path, bins, **changes):
    erp = {
        "bindata": 1e6 * np.stack([data for _, data, _ in bins], axis=2),
        "bindescr": np.array([name for name, _, _ in bins], dtype=object),
        "ntrials": {"accepted": np.array([count for _, _, count in bins], dtype=float)},
        "chanlocs": np.array([(name,) for name in NAMES], [("labels", object)]),
        "times": 1000 * TIMES,
        "srate": SFREQ,
        "nchan": float(len(NAMES)),
        "datatype": "ERP",
    }
    savemat(path, {"ERP": erp | changes}, appendmat=False)


def assert_wave(erp, condition, expected, atol=1e-11):
    np.testing.assert_allclose(erp["data"].sel(condition=condition), expected, atol=atol)


@pytest.mark.parametrize("ending", ["-ave.fif", "_means.fif"])
def test_each_comment_is_a_condition_and_subjects_weigh_alike(tmp_path, client, ending):
    save_evoked(tmp_path / f"a{ending}", [("bad feedback", 4, 10), ("good feedback", 8, 30)])
    save_evoked(tmp_path / f"b{ending}", [("good feedback", 2, 90), ("bad feedback", 6, 50)])
    study = run_job(tmp_path, FIF.replace("-ave.fif", ending) + "[steps.grand_average]", client)
    assert_all_done(study)
    erp = study.load("erp", "b")
    np.testing.assert_allclose(erp["time"], TIMES)
    assert_wave(erp, "bad feedback", wave(6))
    assert erp["n_trials"].sel(condition="good feedback") == 90
    assert_wave(study["grand_average"], "good feedback", wave(5))
    assert cohort.status(study.path)["warnings"] == []


def test_conditions_rename_and_combine_averages_by_their_trials(tmp_path, client):
    save_evoked(tmp_path / "a-ave.fif", [("left", 4, 10), ("right", 8, 30), ("rest", 1, 5)])
    study = run_job(tmp_path, FIF + '[conditions]\nhand = ["left", "right"]', client)
    erp = study.load("erp", "a")
    assert list(erp["condition"].values) == ["hand"]
    assert erp["n_trials"].item() == 40
    assert_wave(erp, "hand", wave(7))


def test_resampled_averages_keep_their_latencies(tmp_path, client):
    save_evoked(tmp_path / "a-ave.fif", [("one", 4, 10), ("two", 8, 10), ("three", 6, 10)])
    erp = run_job(tmp_path, FIF + "[steps.resample]\nsfreq = 100", client).load("erp", "a")
    erp = erp.sel(time=slice(0, 0.3))
    assert erp.sizes["time"] == 31
    # Half a sample's shift would be an error of 1.7 µV.
    assert_wave(erp, "two", wave(8, erp["time"].values), atol=5e-8)


def test_joined_files_of_other_times_are_refused(tmp_path, client):
    save_evoked(tmp_path / "a_1-ave.fif", [("tone", 4, 10)])
    save_evoked(tmp_path / "a_2-ave.fif", [("tone", 4, 10)], tmin=-0.2)
    text = FIF.replace("{subject}", "{subject}_{run}") + 'join = ["run"]'
    assert "input.join" in run_job(tmp_path, text, client).recordings["error"]["a"]


def test_an_erpset_gives_its_bins_and_an_empty_one_is_missing(tmp_path, client):
    bins = [("Rare", wave(9), 20), ("Errors", 0 * wave(0), 0), ("Rare - Frequent", wave(3), 0)]
    save_erpset(tmp_path / "a.erp", bins)
    save_erpset(tmp_path / "b.erp", bins[:1])
    study = run_job(tmp_path, FIF.replace("-ave.fif", ".erp"), client)
    assert_all_done(study)
    erp = study.load("erp", "a")
    assert_wave(erp, "Rare", wave(9))
    assert_wave(erp, "Rare - Frequent", wave(3))
    assert np.isnan(erp["data"].sel(condition="Errors")).all()
    assert list(erp["n_trials"].values) == [20, 0, 1]
    assert_wave(study.load("erp", "b"), "Rare", wave(9))


def test_an_erpset_of_spectra_is_refused(tmp_path):
    save_erpset(tmp_path / "a.erp", [("Rare", wave(9), 20)], datatype="FFT")
    found = cohort.check(write_job(tmp_path, FIF.replace("-ave.fif", ".erp")))
    assert "it holds FFT data" in found.problems["a"][0]


def test_cutting_epochs_from_averages_is_warned_of(tmp_path):
    save_evoked(tmp_path / "a-ave.fif", [("tone", 4, 10)])
    steps = '[conditions]\ntone = "tone"\n[steps.epochs]\ntmin = -0.1\ntmax = 0.3'
    assert "takes each for a single trial" in str(cohort.check(write_job(tmp_path, FIF + steps)))


def test_the_manual_s_job_measures_and_tests_them(tmp_path, client):
    (tmp_path / "averages").mkdir()
    for size in (3, 5, 10):
        averages = [("standard", 0, 80), ("target", size, 20)]
        save_evoked(tmp_path / f"averages/s{size}-ave.fif", averages)
    text = code_blocks("averages.md", "toml")[0].replace("[0.3, 0.5]", "[0.1, 0.3]")
    study = run_job(tmp_path, text, client)
    assert_all_done(study)
    in_window = (TIMES > 0.099) & (TIMES < 0.301)
    effect = (wave(6) - wave(0))[NAMES.index("Pz"), in_window].mean()
    assert study["p3_test"]["estimate"].values.item() == pytest.approx(effect, rel=1e-5)


def test_an_average_made_of_steps_keeps_its_values(tmp_path, client):
    steps = 5e-6 * SIZES * (TIMES > 0.2)
    info = mne.create_info(NAMES, SFREQ, "eeg")
    mne.EvokedArray(steps, info, -0.1, "model", verbose="error").save(tmp_path / "a-ave.fif")
    assert_wave(run_job(tmp_path, FIF, client).load("erp", "a"), "model", steps)


def test_an_erpset_may_end_in_mat(tmp_path, client):
    save_erpset(tmp_path / "a.mat", [("rare", wave(4), 20), ("frequent", wave(1), 80)])
    study = run_job(tmp_path, FIF.replace("-ave.fif", ".mat"), client)
    assert_wave(study.load("erp", "a"), "rare", wave(4))


def test_averages_without_a_unit_are_told_so_and_not_that_erp_is_unknown(tmp_path):
    timelock = {"label": np.array(NAMES, object), "avg": 1e6 * wave(4), "time": TIMES}
    savemat(tmp_path / "a.mat", {"rare": timelock | {"dimord": "chan_time"}})
    text = FIF.replace("-ave.fif", ".mat") + '[steps.grand_average]\nfrom = "erp"'
    assert 'unit = "uV"' in str(cohort.check(write_job(tmp_path, text)))


def test_averages_of_other_times_are_not_pooled_in_silence(tmp_path, client):
    save_evoked(tmp_path / "a-ave.fif", [("tone", 4, 10)])
    save_evoked(tmp_path / "b-ave.fif", [("tone", 4, 10)], tmin=-0.2)
    study = run_job(tmp_path, FIF + "[steps.grand_average]", client)
    (found,) = cohort.status(study.path)["warnings"]
    assert "-0.1 to 0.4 s in a; -0.2 to 0.3 s in b" in found["message"]
    study = run_job(tmp_path, FIF + '[steps.grand_average]\naccept = ["times"]', client)
    assert cohort.status(study.path)["warnings"] == []


def test_the_readers_tell_which_files_hold_averages(tmp_path):
    for name, start in (("erp.mul", -100), ("rest.mul", 0)):
        header = f"TimePoints= 101 BeginSweep[ms]= {start} SamplingInterval[ms]= 5 Bins/uV= 1"
        header += "\n" + " ".join(NAMES)
        np.savetxt(tmp_path / name, 1e6 * wave(4).T, header=header, comments="")
    timelock = {"avg": wave(4), "time": TIMES, "label": np.array(NAMES, dtype=object)}
    savemat(tmp_path / "erp.mat", {"timelock": timelock})
    savemat(tmp_path / "rest.mat", {"data": wave(4), "fs": SFREQ})
    for name in ("erp.avr", "erp.erp", "erp-ave.fif", "damaged.fif", "damaged.mat", "rest.edf"):
        (tmp_path / name).write_bytes(b"damaged")
    found = {file.name for file in tmp_path.iterdir() if holds_averages(file, ReadOptions())}
    assert found == {"erp.mul", "erp.mat", "erp.avr", "erp.erp", "erp-ave.fif"}
