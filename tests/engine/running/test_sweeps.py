import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import cohort
import cohort.steps.signal.read
import cohort.steps.signal.zapline
from cohort import compare_jobs
from cohort.comparison.jobs import effects_of
from cohort.comparison.numbers import per_subject
from cohort.errors import DataError
from cohort.plot.sweeps import comparison, sweep_figure
from cohort.report.settings import settings_of
from cohort.store.index import Index
from cohort.store.layout import Store
from tests.engine.jobs import CONDITIONS, INPUT
from tests.support import assert_all_done, computed, run_job, write_job

CUTOFFS, BANDS = [1.0, 2.0], [10, 30]
ANALYSIS = """
[steps.p3]
use = "amplitude"
window = [0.3, 0.45]
channels = ["Pz"]
[steps.p3_test]
use = "t_test"
from = "p3"
compare = "condition"
levels = ["target", "standard"]
"""
PLAIN = f"""{INPUT}{CONDITIONS}
[steps.highpass]
cutoff = 2.0
[steps.epochs]
tmin = -0.2
tmax = 0.8
lowpass = 10
{ANALYSIS}
[steps.erp]
[steps.erp_snr]
[steps.quality]
"""
SWEPT = f"""{PLAIN}
[steps.everywhere]
use = "t_test"
from = "erp"
select = {{ condition = "target", time = [0.3, 0.4] }}
[sweep]
"highpass.cutoff" = {CUTOFFS}
"epochs.lowpass" = {BANDS}
[[exports]]
result = "p3"
file = "long.csv"
[[exports]]
result = "p3"
file = "wide.csv"
wide = true
[[exports]]
result = "p3_test"
file = "test.csv"
"""
SHARED_STORE = '[output]\nstore = "both.zarr"\n[report]\nskip = true\nfigures = false\n'


def copy_of(small_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps")
    shutil.copytree(small_study.folder, folder / "raw")
    return folder


@pytest.fixture(scope="module")
def swept(small_study, tmp_path_factory, client):
    study = run_job(copy_of(small_study, tmp_path_factory), SWEPT, client)
    assert_all_done(study)
    return study


@pytest.fixture(scope="module")
def presets(small_study, tmp_path_factory, client):
    """The jobs epos and bemobil in one store, and how often the latter read and cleaned a file."""
    folder, calls = copy_of(small_study, tmp_path_factory), Counter()
    common = (
        INPUT + CONDITIONS + SHARED_STORE + "[steps.epochs]\ntmin = -0.2\ntmax = 0.8\n" + ANALYSIS
    )
    quick = "[steps.ica]\nmax_iter = 10\n[steps.dipoles]\nskip = true\n"
    quick += "[steps.bad_channels]\nn_repetitions = 1\n[steps.decomposition]\nskip = true\n"
    (folder / "raw/sub-03.edf").unlink()
    sweep = '[sweep]\n"highpass.cutoff" = [0.5, 1.0, 2.0]\n'

    def run(preset, text):
        job = write_job(folder, f'preset = "{preset}"\n{text}', preset)
        assert_all_done(study := cohort.run(job, client, progress=False))
        return study

    def count(patch, module, name):
        function = getattr(module, name)
        patch.setattr(module, name, lambda *a, **k: calls.update([name]) or function(*a, **k))

    with pytest.MonkeyPatch.context() as patch:
        count(patch, cohort.steps.signal.read, "read_recording")
        count(patch, cohort.steps.signal.zapline, "zapline_plus")
        bemobil = run("bemobil", common + quick + sweep)
    work = computed(bemobil)
    return {"bemobil": bemobil, "epos": run("epos", common), "calls": calls, "work": work}


def items_of(study, job=None):
    store = Store(study.path)
    index = Index.read(store, job)
    return comparison(store, index, settings_of(index).figures)


def tables_of(items):
    tables = (item for item in items if item["type"] == "table")
    return [
        pd.DataFrame(t["rows"], columns=t["columns"]).set_index(t["columns"][0]) for t in tables
    ]


def test_three_cutoffs_read_each_file_and_run_zapline_once(presets):
    assert presets["calls"] == {"read_recording": 2, "zapline_plus": 2}
    work = presets["work"]
    assert [work[step] for step in ("raw", "zapline", "bad_channels", "ica")] == [2, 2, 2, 6]
    study = presets["bemobil"]
    assert "highpass.cutoff" not in study["bad_channels"].dims
    assert study["ica"]["unmixing"].std("highpass.cutoff").max() > 0


def test_each_swept_key_is_a_dimension_from_its_step_on(swept):
    assert not {"highpass.cutoff", "epochs.lowpass"} & set(swept["raw"].dims)
    for name in ("epochs", "erp", "p3", "quality", "p3_test", "everywhere"):
        assert list(swept[name]["highpass.cutoff"]) == CUTOFFS
        assert list(swept[name]["epochs.lowpass"]) == BANDS


def test_a_variant_is_what_a_job_with_its_settings_gives(swept, folder, client):
    plain = run_job(folder, PLAIN, client)
    for name in ("erp", "p3", "p3_test"):
        variant = swept[name].sel({"highpass.cutoff": 2.0, "epochs.lowpass": 10}, drop=True)
        xr.testing.assert_equal(variant.compute(), plain[name].compute())


def test_exports_and_statistics_hold_every_variant(swept):
    long, wide, test = (
        pd.read_csv(swept.path.parent / f"{n}.csv") for n in ("long", "wide", "test")
    )
    keys = [next(c for c in long if part in c) for part in ("cutoff", "lowpass")]
    value = next(column for column in long if column.startswith(("data", "p3")))
    assert len(long) == 3 * 2 * 4
    assert len(wide) == 3
    assert np.isin(long[value].round(9), wide.select_dtypes("number").round(9)).all()
    assert len(test) == test["t"].nunique() == 4
    for variant, rows in long.groupby(keys):
        pairs = rows.pivot(index="subject", columns="condition", values=value)
        expected = stats.ttest_rel(pairs["target"], pairs["standard"])
        found = test.set_index(keys).loc[variant]
        assert (found["t"], found["p"]) == pytest.approx(tuple(expected), rel=1e-5)


def test_variants_are_compared_by_quality_and_effect_size(swept):
    items = items_of(swept)
    assert [item["type"] for item in items] == ["table", "image", "table", "image", "finding"]
    quality, effects = tables_of(items)
    variant, column = {"highpass.cutoff": 1.0, "epochs.lowpass": 30}, quality.columns[1]
    assert column == "highpass.cutoff = 1.0, epochs.lowpass = 30"

    snr = swept["quality"]["erp_snr"].compute()
    own, first = snr.sel(variant).values, snr.values[:, 0, 0]
    assert list(quality.index) == ["Signal-to-noise ratio of the ERP"]
    assert quality[column].item() == (
        f"{own.mean():.3g} ({own.std(ddof=1):.3g}), p = {stats.ttest_rel(own, first).pvalue:.3f}"
    )

    p3 = swept["p3"]["data"].sel(variant).squeeze("channel").to_pandas()
    differences = p3["target"] - p3["standard"]
    cell = effects.loc["p3_test, Pz: Cohen's d", column]
    assert cell.startswith(f"{differences.mean() / differences.std():.3g} [")
    assert cell.endswith("n = 3")
    sizes = abs(swept["everywhere"]["effect_size"]).sum(list(variant)).to_series()
    _, channel, time = sizes.idxmax()
    assert f"everywhere, target, {channel}, time {time:.4g}: Cohen's d" in effects.index
    assert len(effects) == 1 + 4
    assert "overstate" in items[-1]["text"]


def test_the_figure_has_a_line_for_each_value_of_the_second_key(swept):
    (ax,) = sweep_figure(swept["quality"]).axes
    means = swept["quality"]["erp_snr"].mean("recording")
    for line, band in zip(ax.lines, BANDS, strict=True):
        assert line.get_label() == f"epochs.lowpass = {band}"
        np.testing.assert_allclose(line.get_ydata(), means.sel({"epochs.lowpass": band}))
    with pytest.raises(DataError, match="Did you mean 'erp_snr'"):
        sweep_figure(swept["quality"], ["erpsnr"])


def test_a_subjects_recordings_count_once():
    values = ("recording", "a.b"), [[1.0, 2.0], [3.0, np.nan], [8.0, np.nan]]
    coords = {"recording": [*"xyz"], "subject": ("recording", [*"112"]), "a.b": [0, 1]}
    found = per_subject(xr.Dataset({"m": values}, coords))["m"]
    np.testing.assert_array_equal(found, [[2, 2], [8, np.nan]])


def test_many_variants_are_rows_and_failures_lower_their_n(folder, client):
    job = INPUT + "[steps.scorepochs]\nn_selected = 2\nphase_lag = false\n[steps.quality]\n"
    job += '[sweep]\n"scorepochs.length" = [2, 3, 4, 5, 6, 7, 14]\n[report]\nskip = true\n'
    job += "figures = false\n[overrides.01.scorepochs]\nn_selected = 3\n"
    items = items_of(run_job(folder, job, client))
    (table,) = tables_of(items)
    assert len(items) == 1
    counts = table["Epochs scored"]
    assert counts["scorepochs.length = 3"] == "10 (0)"
    assert counts["scorepochs.length = 14"] == "2 (0), n = 2"


def test_two_presets_in_one_store_are_compared(presets):
    epos, bemobil = presets["epos"], presets["bemobil"]
    found = compare_jobs(epos.path, ["epos", "bemobil"]).loc["variance_kept_percent"]
    first = epos["quality"]["variance_kept_percent"].values
    second = bemobil["quality"]["variance_kept_percent"].values[:, 0]
    assert list(found.index) == ["epos", "bemobil (first variant)"]
    np.testing.assert_allclose(found["mean"], [first.mean(), second.mean()])
    np.testing.assert_allclose(found["sd"], [first.std(ddof=1), second.std(ddof=1)])
    assert found["p"].iloc[1] == pytest.approx(stats.ttest_rel(first, second).pvalue)

    quality, effects = tables_of(items_of(epos, "epos"))
    assert list(quality.columns) == list(effects.columns) == list(found.index)
    assert quality.loc["Variance kept (%)", "epos"].startswith(f"{first.mean():.3g} (")
    assert "Components rejected (%)" in quality.index
    size = bemobil["p3_test"]["effect_size"].values[0, 0]
    assert effects.iloc[0, 1].startswith(f"{size:.3g} [")


def test_effects_of_opposite_contrasts_are_not_put_side_by_side(presets):
    store = Store(presets["epos"].path)
    indexes = [Index.read(store, name) for name in ("epos", "bemobil")]
    assert effects_of(store, indexes).sizes["effect"] == 1
    indexes[1].job["steps"]["p3_test"]["levels"] = ["standard", "target"]
    assert effects_of(store, indexes).sizes["effect"] == 0


def test_only_jobs_on_the_same_recordings_with_other_results_are_compared(folder, client):
    def run(name, subjects, threshold):
        steps = f"[steps.channel_outliers]\nthreshold = {threshold}\n[steps.quality]\n"
        text = f"{INPUT}include = {{ subject = {subjects} }}\n{SHARED_STORE}{steps}"
        return cohort.run(write_job(folder, text, name), client, progress=False)

    study = run("a", ["01", "02"], 3)
    with pytest.raises(DataError, match="needs two jobs"):
        compare_jobs(study.path)
    run("same", ["01", "02"], 3)
    run("apart", ["03"], 1)
    assert items_of(study, "a") == []
    with pytest.raises(DataError, match="no recording in common"):
        compare_jobs(study.path, ["a", "apart"])
    run("strict", ["02", "03"], 1)
    assert list(compare_jobs(study.path, ["a", "strict"]).loc["n_bad_channels", "n"]) == [1, 1]
    assert list(tables_of(items_of(study, "a"))[0].columns) == ["a", "strict"]
