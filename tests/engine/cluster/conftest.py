import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.engine.cluster.slurm import queue
from tests.support import PROJECT, unavailable, wait_until

SLURM_LOCAL = PROJECT.parent / "shared" / "tools" / "slurm-local"


def two_free_ports():
    # Below the range from which the system hands out ports to other tests.
    for port in range(20000 + os.getpid() % 4000 * 2, 30000, 2):
        with socket.socket() as first, socket.socket() as second:
            try:
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
            return port
    raise OSError("no free ports")


@pytest.fixture(scope="session")
def slurm_daemons():
    if not (SLURM_LOCAL.is_file() and shutil.which("sbatch") and os.geteuid() == 0):
        unavailable("needs root, SLURM and ../shared/tools/slurm-local")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        Path(folder).chmod(0o755)
        patch.setenv("SLURM_LOCAL_DIR", f"{folder}/slurm")
        patch.setenv("SLURM_LOCAL_PORT", str(two_free_ports()))
        patch.setenv("SLURM_CONF", f"{folder}/slurm/slurm.conf")
        subprocess.run(["bash", SLURM_LOCAL, "start"], check=True)
        yield
        subprocess.run(["bash", SLURM_LOCAL, "stop"], check=True)


@pytest.fixture
def slurm(slurm_daemons):
    """A real SLURM. Whatever a test does, it must leave no job in the queue."""
    yield
    try:
        wait_until(lambda: not queue(), 30)
    finally:
        subprocess.run(["scancel", "--partition=local"], check=True)
