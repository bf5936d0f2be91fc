"""Simulated stations in the loggers' own layouts, written here from their descriptions.

Each function fills a survey's folder, and returns the station's.
"""

import struct

import numpy as np
import phoenix_folder
import writers
from phoenix_folder import GPS_START, LENGTHS, TAGS, coil, recorded
from writers import SECOND, START

NAMES = ("ex", "ey", "bx", "by", "bz")
TURN = 25
F = np.geomspace(1e-4, 3000, 150)
POLAR = [np.abs(coil(F)), np.angle(coil(F), deg=True)]


def in_millivolts(sensor=coil, after=lambda f: 1):
    def response(name):
        return lambda f: after(f) * (LENGTHS[name] / 1000 if name in LENGTHS else sensor(f))

    return {name: response(name) for name in NAMES}


def made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def int24(values, order):
    assert np.abs(values).max() < 2**23
    words = np.round(values).astype(f"{order}i4")[..., None].view(np.uint8)
    return words[..., :3] if order == "<" else words[..., 1:]


def phoenix(survey, receiver="101"):
    return phoenix_folder.write(survey, receiver, 400, 12, 4096, TURN)


def phoenix_native(survey, lost=(), saturated=()):
    folder, responses = phoenix_folder.begin(survey, "101")
    series = recorded(24_000, 72_000, responses)
    for number, name in enumerate(TAGS):
        frames = np.zeros((3600, 64), np.uint8)
        gain = 2 if name in LENGTHS else 4
        frames[:, :60] = int24(series[name] * gain / 5 * 2**23, ">").reshape(-1, 60)
        footers = np.arange(1, 3601) + (np.isin(np.arange(3600), saturated) << 28)
        frames[:, 60:] = footers.astype("<u4")[:, None].view(np.uint8)
        for sequence, own in enumerate(np.arange(3600).reshape(3, -1)):
            header = phoenix_folder.header("101", GPS_START, number, sequence, 24_000, 1, True)
            path = folder / str(number) / f"101_{GPS_START:08X}_{number}_{sequence:08X}.bin"
            path.write_bytes(header + frames[np.setdiff1d(own, lost)].tobytes())
    return folder


def mtu5a(survey, saturated=(), ey_sign=1, exported_sign=1):
    """A reversed dipole has a negative length, which SysCal's export may have in it."""
    folder = made(survey / "DATA")
    entries = {"EGN": 40, "HGN": 12, "FSCV": 6.4, "HATT": 0.233, "HNOM": 1000.0, "SITE": "A7"}
    entries |= {"EXLN": 90.0, "EYLN": 64.0 * ey_sign, "EAZM": float(TURN), "HAZM": float(TURN)}
    entries |= {"LATG": "3015.000,S", "LNGG": "13830.000,E", "ELEV": 120, "SNUM": 1690}
    entries |= {"SRL3": 2400, "SRL4": 150, "SRL5": 15, "L3NS": 1, "L4NS": 16, "HSMP": 1}
    order = ("bx", "by", "bz", "ex", "ey")
    entries |= {f"CH{name.upper().replace('B', 'H')}": i for i, name in enumerate(order, 1)}
    with (folder / "1690C16C.TBL").open("wb") as file:
        file.write(struct.pack("<5s6xB8B5x", b"LTIM", 5, 19, 13, 12, 15, 3, 24, 5, 20))
        for key, value in entries.items():
            kind, form = {int: (0, "i9x"), float: (1, "d5x"), str: (4, "13s")}[type(value)]
            file.write(
                struct.pack(
                    f"<5s6xB{form}", key.encode(), kind, value.encode() if kind == 4 else value
                )
            )
    rows = ["2024/03/15 12:00:00, 1690, 1, 5"]
    for level, rate, seconds, starts in ((3, 2400, 1, 7), (4, 150, 16, 7), (5, 15, 800, 1)):
        share = in_millivolts(after=lambda f, rate=rate: 0.02 / (1 + 2j * f / rate))
        share["ex"] = lambda f, own=share["ex"]: own(f) * 40j * f / (1j * f + 0.01)
        share["ey"] = lambda f, own=share["ey"]: own(f) * 40 * ey_sign
        for f in F[rate > F]:
            values = [share[name](f) * (1e6 if name in LENGTHS else 1e9) for name in order]
            values[order.index("ey")] *= ey_sign * exported_sign
            rows.append(
                f"{f:.7e}, {level}, " + ", ".join(f"{v.real:.6e}, {v.imag:.6e}" for v in values)
            )
        with (folder / f"1690C16C.TS{level}").open("wb") as file:
            for burst in range(starts):
                series = recorded(rate, rate * seconds, share, burst, TURN)
                scans = int24(np.transpose([series[name] for name in order]).copy() * 2**23, "<")
                for second, record in enumerate(np.split(scans, seconds), 120 * burst):
                    bad = level == 5 and second in saturated
                    file.write(bytes([second % 60, second // 60, 12, 15, 3, 24, 5, 20]))
                    file.write(
                        struct.pack("<HH6BH12x", 1690, rate, 5, 32, 3 * bad, 8 * bad, 0, 3, rate)
                    )
                    file.write(record.tobytes())
    (made(survey / "CAL") / "1690C16C.cts").write_text("\r\n".join(rows))
    return folder


def metronix(survey, in_xml=False):
    site = survey / "ts" / "site1"
    normalised = [POLAR[0] / 1000 / F, POLAR[1]]
    if not in_xml:
        path = made(survey / "cal") / "MFS06e007.TXT"
        writers.table(path, "Chopper On", F, normalised, " ")
    for number, (rate, count) in enumerate(((4096, 2**14), (128, 2**15), (4, 2**13))):
        folder = made(site / f"meas_2024-03-15_12-0{number}-00")
        for name, millivolts in recorded(rate, count, in_millivolts(), turn=TURN).items():
            title = name.replace("b", "h").capitalize()
            azimuth = TURN + 90 * (name[1] == "y")
            writers.ats(
                folder,
                title,
                millivolts,
                azimuth,
                LENGTHS.get(name, 0),
                rate=rate,
                seconds=60 * number,
            )
        cells = '<c1 unit="Hz">{}</c1><c2 unit="V/(nT*Hz)">{}</c2><c3 unit="deg">{}</c3>'
        rows = "".join(
            f'<caldata chopper="{state}">{cells.format(f, size * factor, phase)}</caldata>'
            for state, factor in (("off", 2), ("on", 1))
            for f, size, phase in zip(F, *normalised, strict=True)
        )
        item = "<ci>MFS-06e</ci><ci_serial_number>7</ci_serial_number>"
        item = f"<calibrated_item>{item}</calibrated_item>"
        sensors = (
            f'<channel id="2"><calibration>{item}{rows if in_xml else ""}</calibration></channel>'
        )
        (folder / "run.xml").write_text(
            f"<measurement><calibration_sensors>{sensors}</calibration_sensors></measurement>"
        )
    return site


def metronix_with_xml(survey):
    return metronix(survey, in_xml=True)


def earth_data(survey):
    folder = made(survey / "BP02")
    for day, rate, count, seconds in (("075", 10, 4000, 0), ("076", 100, 6000, 86400)):
        series = recorded(rate, 3 * count, in_millivolts(after=lambda f: 1000), turn=TURN)
        for name, microvolts in series.items():
            for number, part in enumerate(microvolts.reshape(3, -1)):
                moment = START + (seconds + number * count // rate) * SECOND
                stamp = moment.item().strftime("%y%m%d%H%M%S")
                np.savetxt(made(folder / day) / f"BP02_{stamp}.{name.upper()}", part, "%.7e")
    writers.table(survey / "coil.txt", "Hz mV/nT deg", F, POLAR, " ")
    (folder / "mtsift.toml").write_text(
        "dipoles = { ex = 90, ey = 64 }\nazimuths = { ex = 25, ey = 115, bx = 25, by = 115 }\n"
        '[responses]\nbx = "../coil.txt"\nby = "../coil.txt"\nbz = "../coil.txt"\n'
    )
    return folder


def lemi423(survey, lost=(), files=2):
    folder = made(survey / "S01")
    lines = ["%LEMI423 #0036", "%FIRMWARE Ver.2.1", "%MADE in UKRAINE", " ", "%Date 2024/03/15"]
    lines += ["%Time 12:00:00", "%Ubat 12.57V", "%Current 101.5mA", "%Free 30424MB"]
    lines += ["%Lat 3015.00000,S", "%Lon 13830.00000,E", "%Alt 120.0,m 12 2", " "]
    scales = {"bx": ("Kmx", 2.9e-6), "by": ("Kmy", 3e-6), "bz": ("Kmz", 3.1e-6)}
    scales |= {"ex": ("Ke1", 2.9e-4), "ey": ("Ke2", 2.7e-4)}
    lines += [f"%{key} = {value}" for key, value in scales.values()]
    # The scales give microvolts, and picotesla where the coil is flat.
    responses = in_millivolts(lambda f: coil(f) / 400, lambda f: 1000)
    kind = np.dtype("<u4,<u2,(5,)<i4,<i4")
    for rate, first, seconds in ((1000, 0, 20), (250, 100, 120)):
        series = recorded(rate, rate * seconds, responses)
        records = np.zeros(rate * seconds, kind)
        records["f0"], records["f1"] = np.divmod(np.arange(len(records)), rate)
        records["f0"] += int(START.astype(int)) + first
        records["f2"] = np.transpose([np.round(series[n] / own[1]) for n, own in scales.items()])
        for part in np.array_split(np.delete(records, list(lost)), files):
            content = "\r\n".join(lines).encode().ljust(1024) + part.tobytes()
            (folder / f"{part['f0'][0]}.B423").write_bytes(content)
    path = made(survey / "sensors") / "l120n.rsp"
    writers.table(path, "B\nfreq amp phas", F, [POLAR[0] / 400, POLAR[1]], " ")
    (folder / "mtsift.toml").write_text("dipoles = { ex = 90, ey = 64 }")
    return folder


def zonge(survey, embedded=True, short=(), z_up=False):
    """With z up, the maker's software has y anticlockwise from x."""
    side = -1 if z_up else 1
    folder = made(survey / "mt01")
    polar = zip(F, POLAR[0], 1000 * np.radians(POLAR[1]), strict=True)
    rows = [f"{f:.6g}:{size:.6g}:{phase:.6g}" for f, size, phase in polar]
    pages = [", ".join(rows[i : i + 10]) + "," for i in range(0, len(rows), 10)]
    pages[0] = f"CAL.VER,025|CAL.ANT=2314,{pages[0]}"
    bases = 2.0 ** np.arange(-14, 10)
    with (survey / "amtant.cal").open("w") as file:
        for base in bases:
            values = coil(base * np.array([6, 8]))
            row = " ".join(f"{abs(v):.6g} {1000 * np.angle(v):.6g}" for v in values)
            file.write(f"AMT antenna {base:.9g}\n2304 1 0 1 0\n2314 {row}\n\n")
    week, first = divmod(GPS_START - 315_964_800, 604_800)
    for rate, seconds, delay in ((4096, 6, 0), (256, 150, 60)):
        series = recorded(
            rate, rate * seconds, in_millivolts(after=lambda f: 2**31 / 2048), turn=TURN
        )
        for name, counts in series.items():
            title = name.replace("b", "h").upper()
            angle = {"x": TURN, "y": (TURN + 90 * side) % 360, "z": 90 * side}[name[1]]
            counts = counts * (1 if name[1] == "x" else side)
            stated = f"CH.CMP={title}|CH.AZIMUTH={angle}|"
            stated += f"CH.LENGTH={LENGTHS[name]}|" if name in LENGTHS else "CH.NUMBER=2314|"
            records = ["LINE.NAME,mt|RX.XYZ0=01:1|Unit.Length=m|", stated]
            records += pages if embedded and name[0] == "b" else []
            texts = [
                f"\nGPS Brd339 Logfile\nChannel = 4\nA/D Rate = {rate}\nA/D Gain = 1\n"
                f"Lat = -0.527962\nLong = 2.417281\nAlt = 120\nGpsWeek = {week}\n",
                "\nGPS Brd339/Brd357 Schedule Details\nSchedule.Date = 2024-03-15\n"
                "Schedule.Time = 12:00:18\n",
                *(f"\n\n\nGPS Brd339/Brd357 Metadata Record\n {record}" for record in records),
            ]
            with (folder / f"mt01_{rate}_{title}.Z3D").open("wb") as file:
                file.write(b"".join(text.encode().ljust(511) + b"\0" for text in texts))
                for second, block in enumerate(np.round(counts).reshape(-1, rate), delay):
                    file.write(struct.pack("<3i52x", 2**31 - 1, -(2**31), 1024 * (first + second)))
                    file.write(block[second in short :].astype("<i4").tobytes())
    return folder


def zonge_with_antenna_table(survey):
    return zonge(survey, embedded=False)


def nims(survey, lost=(), twice=(), seconds=1500):
    """The filters are those that mt-io publishes."""
    from mt_io.nims.response_filters import Response

    def response(name):
        chain = Response(sample_rate=8).get_channel_response(name, LENGTHS.get(name, 1))
        return lambda f: np.prod(
            [s.complex_response(np.maximum(f, 1e-9)) for s in chain.filters_list], axis=0
        )

    folder = made(survey / "NVS11a")
    series = recorded(8, 8 * seconds, {n: response(n.replace("b", "h")) for n in NAMES}, turn=12.5)
    blocks = np.zeros((seconds, 131), np.uint8)
    blocks[:, :4] = 1, 131, 1, 0xD9
    blocks[:, 4] = np.arange(7, seconds + 7) % 256
    # A stronger field, as the converter has steps of 0.01 nT.
    b, e = (3e3 * np.transpose([series[n] for n in own]).copy() for own in (NAMES[2:], NAMES[:2]))
    blocks[:, 9:81] = int24(b, ">").reshape(seconds, -1)
    blocks[:, 82:130] = int24(-e, ">").reshape(seconds, -1)
    for lock in range(20, seconds - 160, 300):
        clock = (START + lock * SECOND).item().strftime("%H%M%S")
        place = "3015.0000,S,13830.0000,E"
        text = f"$GPRMC,{clock},A,{place},000.0,000.0,150324,012.5,E*".ljust(72, "\xd9")
        text += f"$GPGGA,{clock},{place},1,06,1.1,120.0,M,1.0,M,,*"
        blocks[lock, 2] = 0
        blocks[lock + 2 : lock + 2 + len(text), 3] = list(text.encode("latin-1"))
    notes = (
        '>>>user field>>>\rSITE NAME: x\rSTATE/PROVINCE: SA\rCOUNTRY: AU\r"NVS11a"  <-- RUN\r'
        "1105-3; 1305-3  <-- SYSTEM BOX I.D.; MAG HEAD ID (if different)\r"
        "90  0 <-- N-S Ex WIRE LENGTH (m); HEADING (deg E mag N)\r"
        "64  90 <-- E-W Ey WIRE LENGTH (m); HEADING (deg E mag N)\rOPERATOR: x\rCOMMENTS: none\r"
    )
    kept = np.sort([*np.delete(np.arange(seconds), list(lost)), *twice])
    (folder / "DATA.BIN").write_bytes(notes.encode() + blocks[kept].tobytes())
    return folder


def orange_box(survey):
    """Noise, in four files of five minutes."""
    folder = made(survey / "ST62")
    for number in range(4):
        start = (START + 300 * number * SECOND).item().strftime("%a %b %d %H:%M:%S %Y").encode()
        records = np.random.default_rng(number).integers(1, 256, (3000, 21), np.uint8)
        content = b" 00000BB8 \n%s\n 7A1%s %s\n" % (start, records.tobytes(), start)
        (folder / f"HFM0-00{number}.BIN").write_bytes(content)
    (folder / "mtsift.toml").write_text("dipoles = { ex = 90, ey = 64 }")
    return folder


def lemi424(survey):
    """Noise, in four files of five minutes."""
    folder = made(survey / "L01")
    rest = "12.78 2204.5 3404.83926 N 10712.84475 W 12 2 0"
    for number, rows in enumerate(np.random.default_rng(0).normal(50, 9, (4, 300, 9))):
        times = [(START + (300 * number + i) * SECOND).item() for i in range(300)]
        lines = (
            f"{time:%Y %m %d %H %M %S} {' '.join(f'{value:.3f}' for value in row)} {rest}\r\n"
            for time, row in zip(times, rows, strict=True)
        )
        (folder / f"{times[0]:%Y%m%d%H%M}.TXT").write_bytes("".join(lines).encode())
    return folder


def metronix_atss(survey):
    site = survey / "stations" / "site1"
    for run in range(2):
        for name, values in recorded(1, 4096, dict.fromkeys(NAMES, lambda f: 1), run).items():
            start = str(START + 9000 * run * SECOND)
            units = "mV/km" if name in LENGTHS else "nT"
            title = name.replace("b", "h").capitalize()
            writers.atss(made(site / f"run_00{run}"), title, values, units=units, datetime=start)
    return site


def usgs_ascii(survey):
    folder = made(survey / "a1")
    for rate, seconds in ((256, 0), (4, 100)):
        series = recorded(rate, 2**13, dict.fromkeys(NAMES, lambda f: 1), turn=TURN)
        titles = [name.replace("b", "h").capitalize() for name in series]
        heading = (
            f"SurveyID: s\nSiteID: a1\nAcqStartTime: {START + seconds * SECOND} UTC\n"
            f"AcqSmpFreq: {rate}\n"
        )
        heading += "ChnNum ChnID Azimuth\n"
        heading += "".join(f"1 {title} {TURN + 90 * (title[1] == 'y')}\n" for title in titles)
        heading += f"DataSet:\n{' '.join(titles)}"
        np.savetxt(
            folder / f"a1_{rate}.asc",
            np.transpose([*series.values()]),
            "%.6e",
            header=heading,
            comments="",
        )
    return folder


def miniseed(survey):
    import obspy
    from obspy.core import inventory as seed

    def stages(name, rate):
        decimation = {"input_sample_rate": rate, "factor": 1, "offset": 0, "correction": 0}
        late = {f"decimation_{key}": value for key, value in decimation.items()}
        late["decimation_delay"] = 0.3 / rate * (name == "ex")
        if name in LENGTHS:
            units, gain, zeros, poles = "V/m", LENGTHS[name], [], []
        else:
            units, gain, zeros, poles = "T", 4e8, [0j], [-2 * np.pi * 0.25]
        size = np.prod([abs(2j * np.pi - p) for p in poles]) / (2 * np.pi) ** len(zeros)
        sensor = seed.PolesZerosResponseStage(
            1, gain / size, 1, units, "V", "LAPLACE (RADIANS/SECOND)", 1, zeros, poles, size
        )
        converter = seed.CoefficientsTypeResponseStage(
            2, 1e9, 1, "V", "COUNTS", "DIGITAL", numerator=[], denominator=[], **late
        )
        sensitivity = seed.InstrumentSensitivity(1e9 * gain / size, 1, units, "COUNTS")
        return seed.Response(
            instrument_sensitivity=sensitivity, response_stages=[sensor, converter]
        )

    folder = made(survey / "waveforms")
    channels = []
    for band, rate in (("B", 20), ("L", 1)):
        responses = in_millivolts(lambda f: 400j * f / (0.25 + 1j * f), lambda f: 1e6)
        responses["ex"] = lambda f, own=responses["ex"], rate=rate: (
            own(f) * np.exp(-0.6j * np.pi * f / rate)
        )
        series = recorded(rate, 2**13, responses, turn=TURN)
        for name, code in zip(NAMES, ("Q1", "Q2", "F1", "F2", "FZ"), strict=True):
            stats = {
                "network": "ZZ",
                "station": "S1",
                "channel": band + code,
                "sampling_rate": rate,
            }
            counts = np.round(series[name] * (-1 if name == "bz" else 1)).astype(np.int32)
            trace = obspy.Trace(counts, stats | {"starttime": str(START)})
            trace.write(str(folder / f"ZZ.S1..{band}{code}.D.2024.075"), "MSEED", reclen=512)
            angles = {"azimuth": TURN + 90 * (name[1] == "y"), "dip": -90 * (name == "bz")}
            channels.append(
                seed.Channel(
                    band + code,
                    "",
                    -30.25,
                    138.5,
                    120,
                    0,
                    sample_rate=rate,
                    response=stages(name, rate),
                    **angles,
                )
            )
    network = seed.Network("ZZ", [seed.Station("S1", -30.25, 138.5, 120, channels)])
    seed.Inventory([network]).write(str(survey / "stations.xml"), "STATIONXML")
    return folder
