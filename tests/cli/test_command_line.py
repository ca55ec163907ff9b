import subprocess
import sys

import pytest

import cohort
from cohort.cli import main
from tests.engine.jobs import QUICK
from tests.support import NO_REPORT, write_job


def test_help_loads_none_of_the_heavy_libraries():
    line = [sys.executable, "-X", "importtime", "-m", "cohort", "--help"]
    ran = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = {row.rpartition("|")[2].strip() for row in ran.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "mne", "dask", "pydantic"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "There is no file"),
        ("run job.toml --workers 1 --site site.toml", "only one of"),
        ("run job.toml --only subject", "FIELD=VALUE"),
        ("run job.toml --until epoch", "Did you mean 'epochs'"),
        ("check job.toml --probe", "needs --site"),
        ("submit job.toml --site absent.toml", "There is no file"),
        *((f"{name} raw", "raw is a folder. Name the job file") for name in ("check", "run")),
        ("status job.toml", "given under [output], or else job.zarr"),
        ("export job.toml erp erp.csv", "job.toml is a job file"),
        ("steps ica_", "Did you mean 'ica'"),
        *((f"{name} job.zarr", "There is no store") for name in ("status", "cancel", "report")),
        *((f"{name} raw", "not a cohort store") for name in ("verify", "gc --yes")),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(folder, monkeypatch, capsys, line, message):
    write_job(folder, QUICK)
    before = set(folder.rglob("*"))
    monkeypatch.chdir(folder)
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert message in capsys.readouterr().err
    assert set(folder.rglob("*")) == before


def test_an_export_names_its_job_if_the_store_has_several(folder, client, monkeypatch, capsys):
    def export(*options):
        with pytest.raises(SystemExit, match="0"):
            main(["export", "s.zarr", "erp", "erp.csv", *options])
        return capsys.readouterr().out

    monkeypatch.chdir(folder)
    text = f'{QUICK}[output]\nstore = "s.zarr"\n{NO_REPORT}'
    cohort.run(write_job(folder, text, "main"), client, progress=False)
    assert export() == "Wrote erp.csv\n"
    cohort.run(write_job(folder, text, "draft"), client, progress=False)
    assert "from the job 'draft', which ran last. --job chooses among draft, main." in export()
    assert export("--job", "main") == "Wrote erp.csv\n"


def test_report_takes_the_job_file_in_place_of_the_store(folder, client, monkeypatch):
    monkeypatch.chdir(folder)
    cohort.run(write_job(folder, QUICK + NO_REPORT), client, progress=False)
    with pytest.raises(SystemExit, match="0"):
        main(["report", "job.toml", "--workers", "1"])
    assert (folder / "job.zarr/report/job/index.html").is_file()
