"""A source planted near a target in 30 simulated subjects, from their files to its cluster."""

import numpy as np
import pytest

from cohort.simulate import Dipole, simulate_recording
from tests.steps.clustering.clustered import clustered
from tests.support import NO_REPORT, assert_all_done, run_job

TARGET = np.array([-38, -22, 50])
JOB = f"""
[input]
path = "."
pattern = "sub-{{subject}}_raw.fif"
[output]
store = "study.zarr"
[conditions]
standard = "standard"
target = "target"
[steps.raw]
use = "read"
[steps.reference]
[steps.highpass]
[steps.ica]
n_components = 22
[steps.epochs]
tmin = -0.2
tmax = 0.8
[steps.component_measures]
ersp = false
[steps.clusters]
use = "cluster_components"
classes = []
n_repetitions = 300  # the default, 1000, takes minutes
targets = {{ planted = {TARGET.tolist()} }}
"""


@pytest.mark.slow
def test_the_best_cluster_holds_the_planted_source_with_either_seed(tmp_path, client):
    rng, maps = np.random.default_rng(0), {}
    for subject in range(1, 31):
        position = (TARGET + rng.normal(0, 5, 3)) / 1000
        source = Dipole(tuple(position), tuple(rng.normal((-0.6, 0, 0.8), 0.25)), 10e-6, 11.0)
        truth = simulate_recording(
            subject=subject,
            duration=60,
            sfreq=100,
            n_sources=10,
            dipoles=[source],
            bad_channels=0,
            bad_segments=0,
        )
        truth.to_mne().save(tmp_path / f"sub-{subject:02}_raw.fif", verbose="error")
        maps[f"{subject:02}"] = truth.maps[:, truth.sources.index.get_loc("dipole_1")]
    study = run_job(tmp_path, JOB + NO_REPORT, client)
    assert_all_done(study)

    mixing = study["ica"]["mixing"].sel(channel=truth.channels).compute()
    # The clustering alone gets another seed: the job's seed would renumber the components too.
    settings = study["clusters"].attrs["provenance"]["parameters"]
    reseeded = clustered(study["component_measures"].compute(), seed=1, **settings)
    first, second = (found.isel(cluster=0).compute() for found in (study["clusters"], reseeded))
    held = []
    for recording, planted in maps.items():
        likeness = np.abs(np.corrcoef(planted, mixing.sel(recording=recording).T)[0, 1:])
        if likeness.max() > 0.95:
            held.append(first["member"].sel(recording=recording)[likeness.argmax()].item() == 1)
    a, b = first["member"] == 1, second["member"] == 1
    jaccard = ((a & b).sum() / (a | b).sum()).item()
    print(f"found {len(held)}, held {sum(held)}, Jaccard {jaccard:.2f}, {a.sum().item()} members")
    assert len(held) >= 20 and np.mean(held) >= 0.9
    assert first["components_per_subject"] < 2
    assert not first["repetition_spread"].equals(second["repetition_spread"])
    assert jaccard >= 0.9
