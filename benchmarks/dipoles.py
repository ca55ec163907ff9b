"""Dipoles of 63 real components against ``mne.fit_dipole``, on one head model that is ready."""

import time
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from cohort.methods.components.dipoles import fit_dipoles
from cohort.methods.head_model import (
    bem_model,
    conductors,
    register_electrodes,
    solve_bem,
    template,
)
from cohort.methods.ica.infomax import infomax

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def component_maps():
    raw = mne.io.read_raw_edf(DATA / "motor" / "S001" / "S001R03.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("colin27_1005").set_eeg_reference().filter(1.5, None)
    maps = infomax(raw.get_data(), 63).mixing * 1e-6
    positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    return maps, positions, raw.ch_names


def main():
    mne.set_log_level("error")
    maps, positions, names = component_maps()
    solved = solve_bem(template.bem_surfaces(), conductors.BEM_CONDUCTIVITY)
    model = bem_model(solved)

    start = time.process_time()
    electrodes = register_electrodes(model, positions, names, "colin27_1005").positions
    ours = fit_dipoles(model, electrodes, maps)
    our_time = time.process_time() - start

    montage = mne.channels.make_dig_montage(
        dict(zip(names, electrodes, strict=True)), coord_frame="head"
    )
    evoked = mne.EvokedArray(maps, mne.create_info(names, 1.0, "eeg").set_montage(montage))
    evoked.set_eeg_reference(projection=True)
    settings = (mne.make_ad_hoc_cov(evoked.info), solved, mne.Transform("head", "mri"))
    mne.fit_dipole(evoked.copy().crop(0, 0), *settings)  # compiles MNE's kernels
    start = time.process_time()
    theirs, _ = mne.fit_dipole(evoked, *settings)
    their_time = time.process_time() - start

    apart = np.linalg.norm(ours.position - theirs.pos, axis=1) * 1e3
    # MNE keeps its distance from the skull's vertices only, and slips out between them.
    allowed = conductors.surface_of(model, "brain").height(theirs.pos) < 0
    worse = ours.residual_variance - (1 - theirs.gof / 100)
    print(f"63 dipoles: cohort {our_time:.2f} s, mne.fit_dipole {their_time:.2f} s")
    print(f"  {their_time / our_time:.1f} times faster (target 5)")
    print(
        f"  where MNE stays 5 mm from the skull ({allowed.sum()} fits): "
        f"median {np.median(apart[allowed]):.2f} mm apart, "
        f"cohort's residual variance at most {worse[allowed].max():.1e} higher"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
