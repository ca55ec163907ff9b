"""The one certificate of a run. Whoever cannot read it can neither join the run nor use it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Security

from cohort.errors import CohortError


@contextmanager
def certificate(file: Path) -> Iterator[Security]:
    """Keep a new key and its certificate in ``file``, for the owner only, while in use."""
    made = Security.temporary()
    try:
        file.unlink(missing_ok=True)
        with open(file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as opened:
            if os.name == "posix" and os.fstat(opened.fileno()).st_mode & 0o077:
                raise CohortError(
                    f"The file system of {file.parent} lets others read a private key. Put that "
                    "folder on one that has permissions."
                )
            opened.write(made.tls_client_key + made.tls_client_cert)
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_{part}": str(file) for role in roles for part in ("cert", "key")}
        yield Security(require_encryption=True, tls_ca_file=str(file), **files)
    finally:
        with suppress(OSError):
            file.unlink()
