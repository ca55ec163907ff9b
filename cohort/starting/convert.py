"""XDF files to a BIDS dataset."""

import os
from pathlib import Path

from cohort.engine.reading.validation import read_toml, validate
from cohort.extras import require_writer
from cohort.io.body.convert.files import Converted, convert_files
from cohort.io.body.settings import ConvertSettings

Location = str | os.PathLike[str]


def convert(
    source: Location,
    root: Location,
    settings: Location | None = None,
    *,
    pattern: str | None = None,
    task: str = "unnamed",
    participants: Location | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> list[Converted]:
    """Convert an XDF file, or those below a folder, to EEG-BIDS with motion and physiology.

    A file that cannot be converted does not raise and leaves nothing behind: see the ``error`` of
    its entry in the list, beside its ``file``, ``name`` and ``notes``.

    Parameters
    ----------
    source
        An XDF file, or a folder with such files.
    progress
        Whether to print what became of each file.
    root
        The dataset's folder. An existing dataset is added to.
    settings
        A TOML file with metadata, units and missing-value codes.
    pattern
        The files' paths below ``source``, with ``{subject}`` and any of ``{session}``, ``{task}``,
        ``{acquisition}`` and ``{run}``. By default these come from parts such as ``sub-01`` in the
        path, and a file without one is a subject of its own.
    task
        For files whose path names none.
    participants
        A table with a row per subject; by default ``participants.tsv`` in ``source``.
    overwrite
        Whether runs that the dataset holds already are converted again.

    Returns
    -------
    list
        An entry for each file.

    Examples
    --------
    >>> import cohort
    >>> walk = cohort.simulate.simulate_walk("sub-01_task-walk.xdf", duration=20, n_channels=19)
    >>> [converted] = cohort.convert(walk.path, "bids", progress=False)
    >>> converted.error is None
    True
    """
    require_writer("brainvision")
    chosen = ConvertSettings()
    if settings is not None:
        file = Path(settings)
        chosen = validate(ConvertSettings, read_toml(file), str(file), file.parent)
    if participants is None:
        table = None
    else:
        table = Path(participants)
    outcomes = []
    for outcome in convert_files(Path(source), Path(root), chosen, pattern, task, table, overwrite):
        outcomes.append(outcome)
        if progress:
            if outcome.error:
                said = f"Failed: {outcome.error}"
            else:
                said = f"{outcome.file} -> {outcome.name}"
            print(said, *outcome.notes, sep="\n  ", flush=True)
    return outcomes
