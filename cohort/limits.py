"""The stated limits, well above real use. Past them a job is refused before anything is built."""

from cohort.errors import DataError

MAX_CHANNELS = 4096
MAX_SFREQ = 200_000.0
"""Hz."""
MAX_DURATION = 14 * 24 * 3600.0
"""Seconds in one recording, gaps and joined runs included."""
MAX_VALUES = 2**35
"""Channels x samples in one recording: 128 GiB as float32."""
MAX_TEXT = 2**32
"""Bytes of a signal in a text file."""
MAX_RECORDINGS = 1_000_000
MAX_VARIANTS = 1000
"""Combinations in a sweep."""
MAX_SUBSETS = 1_000_000
"""Subsets of epochs that a selection is compared with."""
MAX_Z = 1_000_000
"""A threshold for bad channels, in standard deviations."""
MAX_FILTER_ORDER = 10_000_000
MAX_DOWNSAMPLING = 5000
"""The rate before resampling over the rate after it."""
MAX_UPSAMPLING = 100
"""The rate after resampling over the rate before it."""


def check_size(n_channels: int, sfreq: float, n_samples: float) -> None:
    """Refuse the sizes that a header claims, if they are impossible or past the limits."""
    if problem := size_problem(n_channels, sfreq, n_samples):
        raise DataError(
            f"the header claims {problem}. If the file is damaged, copy or export it again; "
            "if it is that large, split it."
        )


def size_problem(n_channels: int, sfreq: float, n_samples: float) -> str | None:
    """What a signal of this size has that is impossible or past a limit, if anything."""
    if not 0 < n_channels <= MAX_CHANNELS:
        return f"{n_channels:,} channels, and the limit is 1 to {MAX_CHANNELS:,}"
    if not 0 < sfreq <= MAX_SFREQ:
        return f"a rate of {sfreq:g} Hz, and the limit is above 0 and up to {MAX_SFREQ:,.0f} Hz"
    if not n_samples > 0:
        return "no samples"
    if n_samples / sfreq > MAX_DURATION:
        days = n_samples / sfreq / 86400
        return f"a duration of {days:,.1f} days, and the limit is {MAX_DURATION / 86400:g} days"
    if n_channels * n_samples > MAX_VALUES:
        return f"{n_channels * n_samples:,.0f} values, and the limit is {MAX_VALUES:,}"
    return None
