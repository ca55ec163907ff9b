"""GDF through MNE, with its units and events put right."""

import struct
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from cohort.errors import DataError
from cohort.io.files.text import decode_bytewise
from cohort.io.formats.through_mne import check_complete, run_from_raw
from cohort.io.run import Run, event_table, volts_per
from cohort.io.settings import ReadOptions
from cohort.limits import check_size

_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_SAMPLE_BYTES = {3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_NEW_SEGMENT = 32766
_TABLE_MODES = (1, 3, 5, 7)


def open_gdf(path: Path, options: ReadOptions) -> Run:
    with path.open("rb") as file:
        start = file.read(256)
        if len(start) < 256 or not start.startswith(b"GDF"):
            raise DataError("it is not a GDF file. Give it the ending of its real format.")
        version = float(start[4:8])
        is_old = version < 1.9
        # Version 1 has wider numbers, and gives its header's size in bytes and not in blocks.
        if is_old:
            (count,) = struct.unpack_from("<I", start, 252)
            (header_bytes,) = struct.unpack_from("<q", start, 184)
        else:
            (count,) = struct.unpack_from("<H", start, 252)
            header_bytes = 256 * struct.unpack_from("<H", start, 184)[0]
        check_size(count, 1, 1)
        fields = file.read(256 * count).ljust(256 * count, b"\0")
    lengths, kinds = np.frombuffer(fields, "<u4", 2 * count, 216 * count).reshape(2, -1).tolist()
    record = sum(n * _SAMPLE_BYTES.get(kind, 1) for n, kind in zip(lengths, kinds, strict=True))
    (n_records,) = struct.unpack_from("<q", start, 236)
    end = header_bytes + n_records * record
    if path.stat().st_size < end:
        raise DataError("it is truncated: it is shorter than its header announces. Copy it again.")
    if is_old:
        units = [decode_bytewise(unit) for unit in np.frombuffer(fields, "S8", count, 96 * count)]
        applied = np.where([unit.strip().startswith("uV") for unit in units], 1e-6, 1.0)
    else:
        units = [_UNITS.get(code, "") for code in np.frombuffer(fields, "<u2", count, 102 * count)]
        applied = np.array([{"uV": 1e-6, "mV": 1e-3}.get(unit, 1.0) for unit in units])
    run = run_from_raw(mne.io.read_raw_gdf(path))
    check_complete(run)
    # MNE scales only the units in ``applied``, and calls all others volts.
    measured = run.channels["type"] != "stim"
    run.channels = run.channels.assign(scale=np.where(measured, applied, 1.0), unit="")
    sizes = {index: volts_per(unit) for index, unit in enumerate(units) if measured[index]}
    run.rescale({index: size for index, size in sizes.items() if size})
    run.events = _events(np.fromfile(path, np.uint8, offset=end).tobytes(), version, run.sfreq)
    return run


def _events(table: bytes, version: float, sfreq: float) -> pd.DataFrame:
    """Events have a rate of their own, for which MNE takes the signal's."""
    if len(table) < 8 or not table[0]:
        return event_table()
    if table[0] not in _TABLE_MODES:
        raise DataError(
            "extra bytes follow the samples that its header states, where its table of events "
            "should be. Export it again."
        )
    rate: float
    if version < 1.94:
        rate = int.from_bytes(table[1:4], "little")
        (count,) = struct.unpack_from("<I", table, 4)
    else:
        count = int.from_bytes(table[1:4], "little")
        (rate,) = struct.unpack_from("<f", table, 4)
    has_lengths = table[0] & 2
    event_bytes = 6  # position and code
    if has_lengths:
        event_bytes += 6  # channel and length
    if len(table) < 8 + count * event_bytes:
        raise DataError("it is truncated within its table of events. Copy it again.")
    has_own_rate = rate > 0 and abs(rate - sfreq) >= 1
    if not has_own_rate:
        rate = sfreq
    positions = np.frombuffer(table, "<u4", count, 8)
    codes = np.frombuffer(table, "<u2", count, 8 + 4 * count)
    lengths = np.zeros(count, "<u4")
    if has_lengths:
        lengths = np.frombuffer(table, "<u4", count, 8 + 8 * count)
    labels = ["New Segment" if code == _NEW_SEGMENT else code for code in codes]
    return event_table((positions - 1.0) / rate, lengths / rate, labels)
