"""One sampling rate, from the job file, the file's header and its time stamps."""

from cohort.errors import DataError
from cohort.io.formats.columns.stamps import WITHOUT_STAMPS
from cohort.io.settings import ReadOptions
from cohort.notes import warning

_DEVICE_TOLERANCE = 0.01  # how far a device's clock may be off the rate that it is known to have
_TOLERANCE = 1e-3  # a millisecond in every second
USUAL_RATES = (
    *(50, 64, 100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024),
    *(1200, 1600, 2000, 2048, 2400, 2500, 4000, 4096, 4800, 5000, 8000, 8192, 10000, 16000, 16384),
    *(20000, 25000),
)
_SLOWEST = 20.0  # Hz


def stated_rate(in_file: float | None, options: ReadOptions, notes: list[str]) -> float:
    """The rate of a file without times."""
    rate = options.sfreq or in_file
    if not rate:
        raise DataError(
            "it states no sampling rate and has no times that show one. Set `sfreq` under [input] "
            "to the rate in Hz, or `time_column`."
        )
    if in_file and abs(rate / in_file - 1) > _DEVICE_TOLERANCE:
        notes.append(
            warning(
                f"The file states {in_file:g} Hz, but is read at {rate:g} Hz as `sfreq` says. "
                "Remove `sfreq` if the file is right."
            )
        )
    return rate


def settled_rate(
    measured: float, leeway: float, in_file: float | None, options: ReadOptions
) -> float:
    """The rate of a file whose times show ``measured`` Hz, give or take the share ``leeway``.

    No two runs measure quite the same, so a stated or usual rate is kept where it fits. Otherwise
    they could be neither joined nor pooled.
    """
    stated = options.sfreq or in_file
    if stated and abs(stated / measured - 1) <= max(_DEVICE_TOLERANCE, leeway):
        return stated
    if stated and (options.sfreq or measured >= _SLOWEST):
        origin = "it should have"
        if options.sfreq:
            origin = "`sfreq` says"
        raise DataError(
            f"{origin} {stated:g} Hz, but its time stamps show {measured:.5g} Hz. If the stamps "
            f"are right and no samples were lost, set sfreq = {measured:.5g} under [input]. "
            + WITHOUT_STAMPS
        )
    if measured < _SLOWEST:
        raise DataError(
            f"its time stamps show {measured:.3g} rows a second, too few for EEG. Record every "
            "sample (in Mind Monitor, set the recording interval to Constant). If the rate is "
            "right, set `sfreq` under [input] to it."
        )
    usual = min(USUAL_RATES, key=lambda rate: abs(rate / measured - 1))
    if abs(usual / measured - 1) <= max(_TOLERANCE, leeway):
        return float(usual)
    return float(f"{measured:.5g}")
