"""Ten repetitions of RANSAC, with their filters, against one of pyprep's on filtered data."""

import time

import mne
import numpy as np
from pyprep.ransac import find_bad_by_ransac
from ten_minutes import SFREQ, ten_minutes
from threadpoolctl import threadpool_limits

from cohort.methods.rejection.ransac import ransac_bad_channels

SPOILT = [10, 40]


def main():
    mne.set_log_level("error")
    data, positions, names = ten_minutes(("S001", "S002"))
    data[SPOILT] += np.random.default_rng(0).normal(0, 2e-4, data[SPOILT].shape)
    ransac_bad_channels(data[:, :2000], SFREQ, positions, n_repetitions=1)  # compiles the kernel

    start = time.process_time()
    ours = ransac_bad_channels(data, SFREQ, positions)
    our_time = time.process_time() - start

    filtered = mne.filter.filter_data(data - data.mean(axis=0), SFREQ, 0.75, 45)
    start = time.process_time()
    theirs, _ = find_bad_by_ransac(
        filtered,
        SFREQ,
        np.array(names),
        positions,
        [],
        corr_thresh=0.8,
        frac_bad=0.3,
        random_state=0,
    )
    their_time = time.process_time() - start

    print(f"RANSAC: cohort, ten repetitions {our_time:.2f} s; pyprep, one {their_time:.2f} s")
    print(f"  {their_time / our_time:.1f} times faster (target 1)")
    print(f"  spoilt: {' '.join(names[channel] for channel in SPOILT)}")
    print(f"  cohort: {' '.join(np.array(names)[ours.bad])}; pyprep: {' '.join(theirs)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
