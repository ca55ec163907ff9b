"""Small XDF files, and the official BIDS validator."""

import json
import os
import subprocess
from importlib.resources import files

import numpy as np
from deno import find_deno_bin

from cohort.simulate.xdf import Stream

BARE = {"channels": ["Cz", "Pz"], "n_sources": 0, "bad_channels": 0, "bad_segments": 0}
BARE |= dict.fromkeys(("alpha", "erp", "muscle", "eye_movements", "drift"), False)
"""Settings for a simulated walk whose EEG is of no interest."""


def noise_eeg(seconds, rate=250.0, nominal_rate=None):
    """An EEG stream that starts at time zero."""
    times = np.arange(round(seconds * rate)) / rate
    values = np.random.default_rng(0).normal(0, 9, (times.size, 2)).astype(np.float32)
    return Stream("amp", "EEG", nominal_rate or rate, values, times)


def labelled(*labels, **shared):
    return [{"label": label, **shared} for label in labels]


def validator_errors(root):
    """What bids-validator-deno objects to, when it is denied the network."""
    program = files("bids_validator_deno") / "bids-validator.js"
    rights = ["--allow-read", "--allow-env", "--allow-write", "--allow-run=git", "--deny-net"]
    line = [find_deno_bin(), "run", *rights, program, root, "--format", "json", "--max-rows", "-1"]
    quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(line, capture_output=True, text=True, env=quiet, check=False)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)
    assert report["summary"]["totalFiles"] > 5
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]
