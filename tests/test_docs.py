"""The manual is true: its examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import shutil
import tomllib

import pytest

import cohort
from cohort.cli import main
from cohort.engine.cluster.site import DriverSettings, Site
from cohort.engine.cluster.site_file import load_site
from cohort.simulate import simulate_study
from cohort.starting.step_manual import markdown
from tests.support import PROJECT, assert_all_done, code_blocks, run_job, write_job

PAGES = sorted([*PROJECT.glob("docs/*.md"), PROJECT / "README.md", PROJECT / "stores/README.md"])


@pytest.fixture(scope="module")
def first_study(tmp_path_factory, client):
    """The folder in which docs/first-study.md has been followed, command by command."""
    folder = tmp_path_factory.mktemp("manual")
    simulate_study(folder / "raw", 4, duration=40.0, sfreq=128.0, n_channels=19)
    init, *lines = "".join(code_blocks("first-study.md", "sh")).splitlines()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        type_in(init)
        write_job(folder, code_blocks("first-study.md", "toml")[0] + "[report]\nfigures = false")
        for line in lines:
            type_in(line + (f" --scheduler {client.scheduler.address}" if " run " in line else ""))
    return folder


def type_in(line):
    with pytest.raises(SystemExit) as ending:
        main(shlex.split(line, comments=True)[1:])
    assert not ending.value.code, line


def test_the_first_study_ends_in_tables_and_a_report(first_study):
    written = {file.name for file in first_study.glob("results/*")}
    assert {"p3.sav", "p3_test.csv", "erp.xlsx"} <= written
    assert (first_study / "study.zarr/report/job/index.html").is_file()


def test_the_queries_run(first_study, monkeypatch):
    monkeypatch.chdir(first_study)
    names = {}
    exec("\n".join(code_blocks("querying.md", "python")), names)
    assert 2e-6 < names["effect"].mean() < 20e-6
    assert len(names["evokeds"]) == 2


@pytest.mark.parametrize("page", ["job-file.md", "writing-steps.md"])
def test_the_fragments_run_as_part_of_the_first_study(first_study, tmp_path, client, page):
    shutil.copytree(first_study, tmp_path, dirs_exist_ok=True)
    (tmp_path / "my_steps.py").write_text(code_blocks("writing-steps.md", "python")[0])
    text = "\n".join([code_blocks("first-study.md", "toml")[0], *code_blocks(page, "toml")])
    study = run_job(tmp_path, text, client)
    assert_all_done(study)
    if page == "job-file.md":
        assert study["bad_channels"]["bad"].sel(recording="03", channel="T7")
        assert study["slow"].attrs["highpass"] > 0
    else:
        assert study["typical"]["spread"].max() <= study["quality"]["largest_spread"].max()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))
def test_a_pages_blocks_parse_and_its_links_lead_somewhere(page):
    for block in code_blocks(page, "toml"):
        tomllib.loads(block)
    for block in code_blocks(page, "python"):
        compile(block, page.name, "exec")
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_leads_to_every_page():
    readme = (PROJECT / "README.md").read_text()
    assert [page.name for page in PROJECT.glob("docs/*.md") if page.name not in readme] == []


def test_the_step_reference_is_current():
    assert (PROJECT / "docs/steps.md").read_text(encoding="utf-8") == markdown(), "run `make docs`"


def test_every_key_of_a_site_profile_is_explained(tmp_path):
    text = (PROJECT / "docs/clusters.md").read_text()
    keys = [*Site.model_fields, *DriverSettings.model_fields]
    assert [key for key in keys if not re.search(rf"`\[?{key}\]?`", text)] == []
    assert load_site(write_job(tmp_path, code_blocks("clusters.md", "toml")[0])).memory == "8 GB"


def test_every_public_name_is_listed():
    text = (PROJECT / "docs/public-names.md").read_text()
    modules = (cohort, cohort.methods, cohort.plot, cohort.schema, cohort.simulate)
    assert [name for each in modules for name in each.__all__ if f"`{name}`" not in text] == []
