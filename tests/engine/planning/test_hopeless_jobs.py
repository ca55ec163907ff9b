"""Places, pairs of inputs and exports that are bound to fail are refused before any work."""

import mne
import numpy as np
import pytest

import cohort
from tests.steps.analysis import planted
from tests.steps.analysis.planted import INPUT, TRIALS, amplitude, refusal, step
from tests.support import write_job

CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
ICA = '[steps.ica]\n[steps.components]\nclassifiers = ["adjust"]\n'
CSD = step("density", "reference", None, 'to = "csd"')
EXPORT = TRIALS + step("p3", "amplitude", "epochs", 'window = [0.3, 0.5]; channels = ["P3"]')
EXPORT += '[[exports]]\nresult = "p3"\nfile = "p3.csv"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return planted.study(tmp_path_factory.mktemp("hopeless"), 1, channels=CAP)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[output]\nstore = "people.csv/store"', "people.csv is no folder"),
        ('[report]\nfolder = "people.csv/pages"', "people.csv is no folder"),
        ('[report]\nfolder = "raw"', "holds other files than a report"),
        ('[output]\nstore = "new/store"\n[report]\nfolder = "new"', "holds other files"),
        (ICA + "reject = [10]", "no component 10"),
        (ICA + "[steps.reference]\n[steps.remove_components]", "fitted in the reference"),
        (ICA + CSD + TRIALS + "reject = true", "from = { signal"),
        (ICA + "[steps.dipoles]\nconductivity = [1e300, 1, 1]", "conductivity"),
        (CSD + "[steps.ica]", "ICA needs at least 2"),
        (CSD + "[steps.channel_outliers]", "the signal is current source density"),
        (CSD + "[steps.reference]", "no reference to change"),
        ('[steps.stream]\nname = "Motion"', "streams come from XDF"),
        (EXPORT + 'variables = ["sem"]', "no variable 'sem'"),
        (EXPORT + 'select = { chanel = "P3" }', "Did you mean 'channel'"),
        (EXPORT + 'select = { channel = "P4" }', "no channel 'P4'"),
    ],
)
def test_it_is_refused_with_its_cause(folder, text, cause):
    assert cause in refusal(folder, INPUT + text)


@pytest.mark.parametrize(
    "text",
    [
        '[report]\nskip = true\nfolder = "raw"',
        '[output]\nstore = "new/store"\n[report]\nfolder = "new/pages"',
        "[steps.reference]\n" + ICA + "reject = [8]\n[steps.remove_components]\n" + CSD,
        "[steps.ica]\n[steps.reference]\n[steps.remove_components]",
        CSD + '[steps.ica]\ntypes = ["csd"]\n' + TRIALS + "[steps.rank_epochs]\n" + amplitude(),
        EXPORT + 'variables = ["sme"]\nselect = { channel = "p3", channel_type = "eeg", age = 20 }',
    ],
)
def test_its_sound_neighbour_passes(folder, text):
    assert not refusal(folder, INPUT + text)


def test_averages_are_not_filtered_or_pooled_without_a_word(tmp_path):
    info = mne.create_info(CAP, 100.0, "eeg")
    values = np.random.default_rng(0).normal(0, 1e-6, (2, len(CAP), 101))
    averages = [mne.EvokedArray(values[n], info, -0.2, name) for n, name in enumerate("rf")]
    mne.write_evokeds(tmp_path / "1-ave.fif", averages, verbose="error")

    def warnings(steps):
        text = f'[input]\npath = "."\npattern = "{{subject}}-ave.fif"\n{steps}'
        return " ".join(one["message"] for one in cohort.check(write_job(tmp_path, text)).warnings)

    said = warnings("[steps.highpass]\n[steps.spectrum]")
    assert "so it distorts them" in said
    assert "pools the file's averages (r, f)" in said
    advised = '[conditions]\nr = "r"\nf = "f"\n[steps.epochs]\ntmin = -0.2\ntmax = 0.8\n'
    advised += '[steps.erp]\nuse = "averages"\n[steps.spectrum]'
    assert not warnings("[steps.lowpass]\ncutoff = 30\n" + advised)
