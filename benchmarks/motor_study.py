"""The motor study at 250 Hz from files to report, against mne-bids-pipeline and one worker.

motor_study.py [workers] [computing] [peer]
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import mne_bids
from commands import COHORT, measure
from ten_minutes import MOTOR

from cohort.engine.workers.pools import ONE_THREAD

JOB = """
[input]
path = "bids"
join = ["run"]
[conditions]
left = "T1"
right = "T2"
[steps.resample]
sfreq = 250.0
[steps.reference]
[steps.highpass]
[steps.ica]
[steps.components]
[steps.remove_components]
from = "reference"
[steps.final]
use = "highpass"
cutoff = 0.1
[steps.epochs]
tmin = -1.0
tmax = 4.0
lowpass = 40.0
[steps.erp]
[steps.time_frequency]
from = "epochs"
band = [8, 40]
n_frequencies = 32
baseline = [-0.7, -0.2]
[steps.grand_average]
from = "erp"
[steps.quality]
"""
PEER = """
bids_root, deriv_root, task, ch_types = "bids", "peer", "motor", ["eeg"]
raw_resample_sfreq, l_freq, h_freq = 250, 0.2, 40.0
spatial_filter, ica_algorithm = "ica", "picard-extended_infomax"
ica_l_freq, ica_h_freq, ica_use_icalabel = 1.0, 100.0, True
ica_use_ecg_detection = ica_use_eog_detection = False
conditions = time_frequency_conditions = ["T1", "T2"]
epochs_tmin, epochs_tmax = -1.0, 4.0
decode = run_source_estimation = False
n_jobs = 2
"""
CLUSTERING = """
preset = "bemobil"
[input]
path = "bids"
join = ["run"]
[steps.ica]
algorithm = "picard"
[steps.clusters]
use = "cluster_components"
targets = { left = [-38, -22, 56] }
n_repetitions = 1000
"""


def write_bids(root):
    for file in sorted(MOTOR.glob("S*/*.edf")):
        raw = mne.io.read_raw_edf(file, preload=True)
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage("colin27_1005")
        entities = {"subject": file.stem[1:4], "run": file.stem[5:], "task": "motor"}
        path = mne_bids.BIDSPath(root=root, **entities)
        mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, overwrite=True)


def ours(folder, name, text, n_workers):
    (folder / f"{name}.toml").write_text(text)
    return measure(*COHORT, "run", folder / f"{name}.toml", "--workers", n_workers).seconds


def peer(folder, figures):
    shutil.rmtree(folder / "peer", ignore_errors=True)
    (folder / "peer.py").write_text(PEER)
    program = Path(sys.executable).with_name("mne_bids_pipeline")
    settings = os.environ | ONE_THREAD | {"MPLBACKEND": "agg"}
    if not figures:
        settings["PYTHONPATH"] = str(Path(__file__).absolute().with_name("no_figures"))
    return measure(program, "--config=peer.py", cwd=folder, env=settings).seconds


def main(folder, parts):
    write_bids(folder / "bids")
    # Compiles the kernels, as anybody's first run does once.
    (folder / "first.toml").write_text(JOB)
    first = [*COHORT, "run", folder / "first.toml", "--only", "subject=001"]
    subprocess.run(first, check=True, capture_output=True)
    two = ours(folder, "two", JOB, 2)
    bare = ours(folder, "bare", JOB + "[report]\nskip = true", 2)
    print(
        f"Motor study, two workers: {two:.0f} s with the report, {bare:.0f} s without", flush=True
    )
    if "workers" in parts:
        print(
            f"  {ours(folder, 'one', JOB, 1) / two:.2f} times faster than one worker (target 1.8)"
        )
        one, both = (ours(folder, f"clusters{n}", CLUSTERING, n) for n in (1, 2))
        print(
            f"  to 1,000 clustering repetitions: {both:.0f} s, {one / both:.2f} times", flush=True
        )
    if "computing" in parts:
        theirs = peer(folder, figures=False)
        print(f"  mne-bids-pipeline without figures {theirs:.0f} s: {theirs / bare:.1f} times")
    if "peer" in parts:
        theirs = peer(folder, figures=True)
        print(f"  mne-bids-pipeline {theirs:.0f} s: {theirs / two:.1f} times as long (target 5)")


if __name__ == "__main__":
    mne.set_log_level("error")
    with TemporaryDirectory() as name:
        main(Path(name), sys.argv[1:] or ("workers", "computing", "peer"))
