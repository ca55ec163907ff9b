import os
import shutil
from pathlib import Path

# Tests run side by side, and so do workers: one thread each.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402

from tests.support import unavailable  # noqa: E402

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
    """One worker inside the test's process, which spares each test a cluster's start."""
    import dask
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": 0, "host": "127.0.0.1"}
    options["protocol"] = "tcp://"  # the in-process default takes no host
    options |= {"processes": False, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    # Dask's profiler can deadlock Python 3.11.
    no_profiler = dask.config.set({"distributed.worker.profile.enabled": False})
    with no_profiler, Client(set_as_default=False, **options) as client:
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
