"""The lines in docs/exports.md recover an effect planted in an exported trial table."""

import numpy as np
import pytest
import xarray as xr

from cohort.io.export import export_dataset
from tests.rscript import code_blocks, run_r

EFFECTS = np.linspace(0, 3, 10)
EXPECTED = pytest.approx([1.5, EFFECTS.std(ddof=1) / np.sqrt(10)], abs=0.1)
"""The mean effect, and its standard error over subjects; over trials it would be 0.05."""


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    right = rng.random((10, 60)) < 0.5
    data = (
        rng.normal(size=(10, 1))
        + EFFECTS[:, None] * right
        + rng.normal(scale=0.5, size=right.shape)
    )
    data[3, 40:] = np.nan
    trials = xr.Dataset(
        {"data": (("recording", "epoch"), data, {"units": "dB"})},
        {
            "subject": ("recording", [f"{n:03}" for n in range(10)]),
            "condition": (("recording", "epoch"), np.where(right, "NA", "01")),
        },
    )
    export_dataset(trials, tmp_path / "motor_trials.csv")
    return tmp_path


def test_in_r(folder):
    (lines,) = code_blocks("exports.md", "r")
    shown = 'cat("\\n", nobs(model), summary(model)$tTable["conditionNA", 1:2])'
    n_trials, *found = map(float, run_r(lines + shown, folder).split()[-3:])
    assert n_trials == 580
    assert found == EXPECTED


def test_in_python(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (lines,) = (block for block in code_blocks("exports.md", "python") if "mixedlm" in block)
    names = {}
    exec(lines, names)
    model = names["model"]
    assert [model.params["condition[T.NA]"], model.bse["condition[T.NA]"]] == EXPECTED
