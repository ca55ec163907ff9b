from dataclasses import replace

from cohort.io.summaries.recordings import summarise
from cohort.parameters import Outline

USUAL = Outline(
    250, 150_000, ("C3", "C4", "EOG"), ("eeg", "eeg", "eog"), (True,) * 3, 600, {"go": 40}
)


def test_the_few_that_differ_are_named_among_ten_thousand():
    outlines = {f"s{number}": USUAL for number in range(10_000)}
    outlines["s1"] = replace(USUAL, sfreq=256.021)
    outlines["s2"] = replace(USUAL, channels=("C3", "Cz", "EOG"))
    outlines["s3"] = replace(USUAL, n_samples=5000, events={"test": 1})
    outlines["s4"] = replace(USUAL, channels=("C4", "C3", "EOG"))
    assert summarise(outlines) == [
        "Rate: 250 Hz in 9,999 of 10,000 recordings",
        "  256.021 Hz: s1",
        "Channels: 2 EEG, 1 EOG in 9,999 of 10,000 recordings",
        "  without C4; with Cz: s2",
        "Duration: 20 s to 10.0 min, median 10.0 min, 1,666.5 h in all",
        "  much shorter: s3 (20 s)",
        "Events: 399,961 with 2 labels",
        "  'go': 399,960, 0 to 40 per recording; unusual in s3 (0)",
        "  'test': 1, 0 to 1 per recording; only in s3 (1)",
    ]


def test_it_stays_short_when_every_recording_differs():
    outlines = {
        f"s{n}": Outline(n, n**2, (f"c{n}",), ("eeg",), (True,), 1, {f"e{n}": 1})
        for n in range(1, 2000)
    }
    lines = summarise(outlines)
    assert len(lines) < 50
    assert max(map(len, lines)) < 200
