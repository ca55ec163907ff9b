"""The step of docs/writing-steps.md: one file, with a figure, a warning and a measure."""

import html
import re
import shutil

import numpy as np
import pytest

import cohort
from cohort import schema
from tests.engine.jobs import INPUT
from tests.report.reports import UNDRAWN, pictures_by_heading, text_of
from tests.support import assert_all_done, code_blocks, command, computed, run_job, write_job

STEP_FILE, ACCOUNT = code_blocks("writing-steps.md", "python")
[TABLES] = code_blocks("writing-steps.md", "toml")
JOB = f'{INPUT}[steps.clean]\nuse = "highpass"\nkeep = true\n{TABLES}[steps.quality]\n'
REPORT = '[report]\nfolder = "report"\n'
SKIPPED = REPORT + "skip = true\n"
SENTENCE = "Percentile 90 of each channel's absolute amplitude was taken"


@pytest.fixture(scope="module")
def finished(small_study, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-file")
    shutil.copytree(small_study.folder, folder / "raw")
    (folder / "my_steps.py").write_text(STEP_FILE, encoding="utf-8")
    assert_all_done(run_job(folder, JOB + REPORT, client))
    return folder


def with_steps(folder, text):
    (folder / "my_steps.py").write_text(text, encoding="utf-8")
    for name in ("sub-02.edf", "sub-03.edf"):
        (folder / "raw" / name).unlink(missing_ok=True)


def page(folder, name="recordings/01.html"):
    return html.unescape(text_of(folder / "report", name))


def images_in(text):
    return re.findall(r"data:image[^\"]+", text)


def spread_of(study, recording):
    clean = study.load("clean", recording)
    data = clean["data"].values[:, schema.good_samples(clean)]
    return dict(zip(clean["channel"].values, np.percentile(abs(data), 90, axis=1), strict=True))


def test_the_report_shows_its_figure_its_warning_and_its_measure(finished):
    study = cohort.open_store(finished / "job.zarr")
    for recording in ("01", "02", "03"):
        own = page(finished, f"recordings/{recording}.html")
        spread = spread_of(study, recording)
        too_large = [name for name, value in spread.items() if value > 15e-6]
        assert too_large and f"The spread is too large at {', '.join(too_large)}." in own
        assert pictures_by_heading(own)["Spread by channel"] == 1
        assert "Each channel's spread. The dashed line is the limit." in own
        shown = re.search(r"Largest spread \(µV\)</dt><dd>([\d.]+)", own)[1]
        assert float(shown) == pytest.approx(1e6 * max(spread.values()), rel=0.01)
    assert "The spread is too large" in page(finished, "index.html")
    assert "Largest spread" in page(finished, "index.html")


def test_the_methods_text_has_its_sentence(finished):
    text = text_of(finished / "report", "methods.md")
    assert SENTENCE in text
    assert re.search(r"“Largest spread” was \d\d[\d.]* µV", text)


def test_a_new_process_whose_first_task_is_the_step_finds_the_same_key(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy")
    (copy / "my_steps.py").write_text(STEP_FILE.replace("grey", "red"), encoding="utf-8")
    done = command("run", copy / "job.toml", "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert set(computed(cohort.open_store(copy / "job.zarr"))) == {"spread", "typical", "quality"}
    assert images_in(page(copy))[-1] != images_in(page(finished))[-1]


def test_a_store_gives_the_figure_again_without_running_the_code(finished, tmp_path, client):
    copy = shutil.copytree(finished, tmp_path / "copy")
    (copy / "my_steps.py").write_text("raise SystemExit('loaded')")
    assert not cohort.gc(copy / "job.zarr", confirm=True).results
    cohort.write_report(copy / "job.zarr", tmp_path / "report", client, progress=False)
    assert pictures_by_heading(page(tmp_path))["Spread by channel"] == 1
    assert SENTENCE in text_of(tmp_path / "report", "methods.md")


def test_after_a_run_without_a_report_the_job_file_gives_the_figure(folder, client):
    with_steps(folder, STEP_FILE)
    study = run_job(folder, JOB + SKIPPED, client)
    cohort.write_report(study.path, client=client, progress=False)
    assert pictures_by_heading(page(folder))["Spread by channel"] == 0
    assert "Give `cohort report` the job file" in page(folder)

    with_steps(folder, STEP_FILE + "\n# edited\n")
    cohort.write_report(folder / "job.toml", client=client, progress=False)
    assert "has changed since the run" in page(folder)

    with_steps(folder, STEP_FILE)
    cohort.write_report(folder / "job.toml", client=client, progress=False)
    assert pictures_by_heading(page(folder))["Spread by channel"] == 1


def test_an_account_and_a_citation_outlast_the_code(folder, client):
    work = 'cohort.Citation("doi:10.5555/1", "One, A.; Two, B.", 2001, "Spreads", "A & B")'
    cited = STEP_FILE.replace("measures=True", f"measures=True, citations=({work},)")
    with_steps(folder, cited + ACCOUNT)
    study = run_job(folder, JOB + SKIPPED, client)
    (folder / "my_steps.py").unlink()
    cohort.write_report(study.path, client=client, progress=False)
    text = text_of(folder / "report", "methods.md")
    assert f"{SENTENCE} (One & Two, 2001)." in text
    assert "One, A., & Two, B. (2001). Spreads. A & B. https://doi.org/10.5555/1" in text
    assert r"journal = {A \& B}" in text_of(folder / "report", "references.bib")
    told = re.search(r"the largest spread was ([\d.]+) µV", text)[1]
    assert float(told) == pytest.approx(1e6 * max(spread_of(study, "01").values()), rel=0.01)


MORE_FIGURES = """
@spread.figure("All recordings", cohort_wide=True)
def all_recordings(result):
    who, age = list(result["recording"].values), result["age"].item()
    yield plot.finding(f"Drawn from {who}, aged {age:g}.")

@spread.figure("With the signal")
def with_signal(result, signal, params):
    yield plot.table(["Rate", "Percentile"], [[signal.attrs["sfreq"], params.percentile]])

@spread.figure("Broken")
def broken(result):
    return 1 / 0

@spread.figure("No figure")
def no_figure(result):
    plot.panels()

@spread.figure("Unknown input")
def unknown_input(result, epochs):
    pass

@spread.account
def account(run):
    return "A bare text."
"""


def test_each_figure_gets_what_it_names_and_fails_alone(folder, client):
    with_steps(folder, STEP_FILE + MORE_FIGURES)
    study = run_job(folder, JOB + REPORT + "[overrides.01.spread]\npercentile = 77.0\n", client)
    assert_all_done(study)
    own = page(folder)
    assert (
        f"Drawn from ['01'], aged {study.recordings['age'].item():g}." in page(folder, "index.html")
        and "Drawn from" not in own
    )
    assert re.search(r">128</td>\s*<td[^>]*>77</td>", own)
    assert own.count(UNDRAWN) == 3
    assert re.search(r"ZeroDivisionError: division by zero \(my_steps.py, line \d+\)", own)
    assert "must give matplotlib figures" in own
    assert "The figure takes `epochs`, which is no stored input" in own
    assert pictures_by_heading(own)["Spread by channel"] == 1

    messages = [each["message"] for each in cohort.status(study.path)["warnings"]]
    assert any("must return a cohort.Account, not str" in message for message in messages)
    assert SENTENCE in text_of(folder / "report", "methods.md")


def test_a_figure_without_a_title_is_refused_before_any_work(folder):
    with_steps(folder, STEP_FILE.replace('figure("Spread by channel")', "figure"))
    with pytest.raises(cohort.JobError, match=r'needs a title, as in @spread.figure\("Title"\)'):
        cohort.check(write_job(folder, JOB))


def test_a_step_without_figures_gets_those_of_its_kind(folder, client):
    with_steps(folder, "import cohort\n@cohort.step(gives='erp')\ndef half(erp):\n    return erp\n")
    steps = '[conditions]\ntarget = "target"\n[steps.epochs]\n[steps.erp]\nkeep = false\n'
    run_job(folder, INPUT + steps + '[steps.half]\nuse = "my_steps:half"\n' + REPORT, client)
    assert pictures_by_heading(page(folder, "index.html"))["ERPs"] > 0


WITH_PYPLOT = """
from pathlib import Path
import matplotlib.pyplot as plt

@spread.figure("Left open")
def left_open(result):
    plt.bar([0, 1], [1, 2])

@spread.figure("After it")
def after_it(result):
    assert not plt.gcf().axes
    yield plot.finding(Path(__file__).with_name("label.txt").read_text(), {"limit": None})
    yield from result["spread"].drop_vars("channel").plot()
"""


def test_pyplot_never_draws_on_another_figure_and_unwatched_files_are_named(folder, client):
    import matplotlib.pyplot as plt

    with_steps(folder, STEP_FILE + WITH_PYPLOT)
    (folder / "label.txt").write_text("From a file")
    callers_own, _ = plt.subplots()
    open_before = plt.get_fignums()
    try:
        run_job(folder, JOB + REPORT, client)
        assert plt.get_fignums() == open_before and not callers_own.axes[0].patches
    finally:
        plt.close(callers_own)
    own = page(folder)
    assert own.count(UNDRAWN) == 1 and pictures_by_heading(own)["After it"] == 1
    assert "From a file" in own and "This figure used label.txt as it ran" in own
    assert "null" not in own.partition("From a file")[2].partition("</section>")[0]


SILENT = """
import cohort

class Double(cohort.Parameters):
    def check(self, outline):
        pass

@cohort.step(gives="signal", foreseen=True)
def double(signal, params: Double):
    return signal.assign(data=2 * signal["data"])

@double.account
def account(run):
    return cohort.Account(run.sentences(), run.on_average({"{}": "misspelt"}))
"""


def test_a_step_whose_account_says_nothing_is_still_told(folder, client):
    with_steps(folder, SILENT)
    run_job(folder, INPUT + '[steps.twice]\nuse = "my_steps:double"\n' + REPORT, client)
    assert "The custom step “twice”" in text_of(folder / "report", "methods.md")
