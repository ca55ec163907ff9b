"""Small files in the rarer formats, written from their layouts. Data are channel x time."""

import struct

import numpy as np

NAMES = ["Fz", "Cz", "Pz", "C3", "C4"]
SFREQ = 500
# Millimetres, with x to the right and y to the nose.
PLACES = [(0, 62, 65), (0, 0, 90), (0, -62, 65), (-62, 0, 65), (62, 0, 65)]


def steps(n_channels=5, n_samples=2000, seed=0):
    return np.random.default_rng(seed).integers(-300, 300, (n_channels, n_samples))


def _curry_list(name, rows):
    lines = "".join(f"{row}\n" for row in rows)
    return f"\n{name} START\n{name} END\n{name} START_LIST\n{lines}{name} END_LIST\n"


def write_curry(path, microvolts, trigger, events=(), n_epochs=0, **changes):
    parameters = {
        "FileVersion": 804,
        "NumSamples": microvolts.shape[1] // max(n_epochs, 1),
        "NumChannels": len(NAMES) + 1,
        "NumTrials": max(n_epochs, 1),
        "SampleFreqHz": SFREQ,
        "SampleTimeUsec": 1e6 / SFREQ,
        "TriggerOffsetUsec": 0,
        "DataFormat": 6,
        "DataSampOrder": "SAMP",
        "DataByteOrder": "INTEL",
        "AmplifierInfo": "none",
    }
    for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec"):
        parameters[f"Start{part}"] = 1
    header = "".join(f"{key} = {value}\n" for key, value in (parameters | changes).items())
    for group, count in (("", len(NAMES)), ("_OTHERS", 1)):
        name = f"DEVICE_PARAMETERS{group}"
        header += f"{name} START\nDataUnit = uV\nNumChanThisGroup = {count}\n{name} END\n"
    header += _curry_list("IMPEDANCE_VALUES", [" ".join(["-1"] * (len(NAMES) + 1))])
    header += _curry_list("EPOCH_LABELS", ["tone"] * n_epochs)
    header += _curry_list("EPOCH_INFORMATION", ["1 1 7 1 0 0 0"] * n_epochs)
    labels = _curry_list("LABELS", NAMES) + _curry_list("LABELS_OTHERS", ["Trigger"])
    labels += _curry_list("SENSORS", [f"{-x} {-y} {z}" for x, y, z in PLACES])
    rows = [f"{sample} 0 {code} -1 {sample} {sample} 0 0 0 0 0" for sample, code in events]
    marks = _curry_list("NUMBER_LIST", rows) + _curry_list("REMARK_LIST", [""] * len(rows))
    np.vstack([microvolts, trigger]).T.astype("<f4").tofile(path)
    stem = path.with_suffix("") if path.suffix == ".dat" else path
    if path.suffix == ".dat":
        path.with_suffix(".dap").write_text(header)
        path.with_suffix(".rs3").write_text(labels)
    else:
        path.with_name(f"{stem.name}.dpa").write_text(header + labels)
    if events:
        path.with_name(f"{stem.name}.cef").write_text(marks)
    return path


def write_nihon_kohden(path, blocks, events=(), case=str.upper):
    """The channels have the codes 16 to 20, whose default names are FZ, CZ, PZ, E and PG1."""
    version, control = b"EEG-1100A V01.00", 0x400
    content = bytearray(0x17FE)
    content[:16] = content[0x81:0x91] = version
    struct.pack_into("<BI", content, 0x91, 1, control)
    content[control + 17] = len(blocks)
    for index, block in enumerate(blocks):
        struct.pack_into("<I", content, control + 18 + 20 * index, len(content))
        head = bytearray(0x27 + 10 * len(block))
        head[0], head[0x26] = 1, len(block)
        struct.pack_into("<HI", head, 0x1A, SFREQ, block.shape[1] * 10 // SFREQ)
        head[0x27::10] = range(16, 16 + len(block))
        with_marks = np.vstack([block, np.zeros(block.shape[1])]) + 0x8000
        content += head + with_marks.T.astype("<u2").tobytes()
    path.write_bytes(content)
    names = "".join(f"{16 + index:04}={name}\n" for index, name in enumerate(NAMES))
    path.with_suffix(case(".21e")).write_text(f"[ELECTRODE]\n{names}")
    log = bytearray(0x414)
    log[:16] = log[0x401:0x411] = version
    struct.pack_into("<BI", log, 0x91, 1, 0x400)
    log[0x412] = len(events)
    for second, text in events:
        log += (text.ljust(20, b"\0") + b"%06d" % second).ljust(45, b" ")
    path.with_suffix(case(".log")).write_bytes(log)
    return path


def write_persyst(path, data, data_type=0, more=""):
    channels = "".join(f"{name}-Ref={number}\n" for number, name in enumerate(NAMES, 1))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate={SFREQ}\n"
        f"HeaderLength=0\nCalibration=0.2\nWaveformCount={len(data)}\nDataType={data_type}\n"
        f"[ChannelMap]\n{channels}{more}"
    )
    data.T.astype("<i4" if data_type else "<i2").tofile(path.with_suffix(".dat"))
    return path


def write_bci2000(path, data, codes):
    rest = (
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n[ Parameter Definition ]\r\n"
        f"Source int SamplingRate= {SFREQ}Hz 256Hz 1 % // rate\r\n"
        f"Source list ChannelNames= 5 {' '.join(NAMES)} % % % // names\r\n"
        "Source floatlist SourceChOffset= 5 10 0 0 0 0 0 % % // offsets\r\n"
        "Source floatlist SourceChGain= 5 0.1 0.1 0.1muV 0.0002mV 0.1 1 % % // gains\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 5 StatevectorLen= 1 DataFormat= int16\r\n"
    frames = np.zeros(len(codes), [("signal", "<i2", 5), ("state", "u1")])
    frames["signal"], frames["state"] = data.T, codes
    header = first.format(len(first.format(0) + rest)) + rest
    path.write_bytes(header.encode() + frames.tobytes())
    return path


def write_nicolet(path, data):
    path.with_suffix(".head").write_text(
        f"start_ts=2020-01-02 03:04:05.000\nnum_samples={data.shape[1]}\nsample_freq={SFREQ}\n"
        f"conversion_factor=0.2\nnum_channels={len(data)}\nelec_names=[{','.join(NAMES)}]\n"
    )
    data.T.astype("<i2").tofile(path)
    return path


def write_neuroelectrics(path, data):
    montage = "".join(f"<Channel{n}>{name}</Channel{n}>" for n, name in enumerate(NAMES, 1))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer><EEGSettings>"
        f"<TotalNumberOfChannels>{len(data)}</TotalNumberOfChannels>"
        f"<EEGSamplingRate>{SFREQ}</EEGSamplingRate><EEGMontage>{montage}</EEGMontage>"
        f"<NumberOfRecordsOfEEG>{data.shape[1]}</NumberOfRecordsOfEEG></EEGSettings></nedf>"
    )
    words = np.ascontiguousarray(data.T, dtype=">i4").view("u1").reshape(-1, len(data), 4)
    frames = np.pad(words[:, :, 1:].reshape(len(words), -1), [(0, 0), (0, 4)])
    # Each block of five samples starts with the accelerometer's three values.
    blocks = np.pad(frames.reshape(len(frames) // 5, -1), [(0, 0), (6, 0)])
    path.write_bytes(header.encode().ljust(10240, b"\0") + blocks.tobytes())
    return path


def write_blackrock(path, data, names=NAMES):
    """A step is a quarter of a microvolt."""
    size = 314 + 66 * len(data)
    start = (2020, 1, 4, 2, 3, 4, 5, 0)
    basic = (b"NEURALCD", 2, 3, size, b"", b"", 30_000 // SFREQ, 30_000, *start, len(data))
    content = struct.pack("<8sBBI16s256sII8HI", *basic)
    for number, name in enumerate(names, 1):
        ranges = (-32764, 32764, -8191, 8191, b"uV", 300, 1, 1, 100_000, 1, 1)
        content += struct.pack("<2sH16sBB4h16sIIHIIH", b"CC", number, name.encode(), 1, 1, *ranges)
    content += struct.pack("<BII", 1, 0, data.shape[1]) + data.T.astype("<i2").tobytes()
    path.write_bytes(content)
    return path


def write_neuralynx(folder, data):
    """A step is a tenth of a microvolt. Records hold 512 samples."""
    folder.mkdir()
    layout = [("time", "<u8"), ("about", "<u4", 3), ("samples", "<i2", 512)]
    for number, (name, row) in enumerate(zip(NAMES, data, strict=True)):
        header = (
            "######## Neuralynx Data File Header\r\n-FileType NCS\r\n-FileVersion 3.4\r\n"
            '-ApplicationName Cheetah "6.3.2 "\r\n-TimeCreated 2020/01/02 03:04:05\r\n'
            "-TimeClosed 2020/01/02 03:04:09\r\n-AcquisitionSystem AcqSystem1 DigitalLynxSX\r\n"
            f"-SamplingFrequency {SFREQ}\r\n-ADBitVolts 0.0000001\r\n-AcqEntName {name}\r\n"
            f"-NumADChannels 1\r\n-ADChannel {number}\r\n-InputRange 3277\r\n"
            "-InputInverted False\r\n-DSPLowCutFilterEnabled True\r\n-DspLowCutFrequency 0.1\r\n"
            "-DSPHighCutFilterEnabled True\r\n-DspHighCutFrequency 100\r\n"
        )
        records = np.zeros(len(row) // 512, layout)
        records["time"] = np.arange(len(records)) * 512 * 1_000_000 // SFREQ
        records["about"], records["samples"] = (number, SFREQ, 512), row.reshape(-1, 512)
        content = header.encode().ljust(16384, b"\0") + records.tobytes()
        (folder / f"{name}.ncs").write_bytes(content)
    return folder / f"{NAMES[0]}.ncs"


def write_mef(path, data):
    """A step is a tenth of a microvolt."""
    from pymef.mef_session import MefSession

    start = 1_600_000_000_000_000
    end = start + data.shape[1] * 1_000_000 // SFREQ
    about = {
        "sampling_frequency": SFREQ,
        "units_conversion_factor": 0.1,
        "units_description": b"uV",
        "start_sample": 0,
    }
    session = MefSession(str(path), "", read_metadata=False, new_session=True)
    for name, row in zip(NAMES, data, strict=True):
        subject = {"recording_time_offset": 0}
        session.write_mef_ts_segment_metadata(name, 0, "", "", start, end, about, subject)
        session.write_mef_ts_segment_data(name, 0, "", "", SFREQ, row.astype("int32"))
    return path
