import os
import shutil
from pathlib import Path

# Tests run side by side, and so do workers: one thread each.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402

from tests.support import client_in_process, unavailable  # noqa: E402

pytest_plugins = ["tests.walking"]
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings beside the checkout."""
    if not (SHARED / "data").is_dir():
        unavailable("needs the real recordings in ../shared/data")
    return (SHARED / "data").resolve()


@pytest.fixture(scope="session")
def client():
    with client_in_process() as client:
        yield client


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    from cohort.simulate import simulate_study

    folder = tmp_path_factory.mktemp("small")
    return simulate_study(folder, 3, duration=30.0, sfreq=128.0, n_channels=19)


@pytest.fixture
def folder(small_study, tmp_path):
    """A folder with three short recordings under raw/."""
    shutil.copytree(small_study.folder, tmp_path / "raw")
    return tmp_path
