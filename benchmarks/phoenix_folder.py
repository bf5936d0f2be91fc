"""A simulated broadband station, in the folder that a Phoenix MTU-5C would leave."""

import json
import struct

import numpy as np

# Z at 1 Hz is this times the root of i, and the tipper is the last row.
TRUE = np.array([[0.6, 4], [-3, -0.4], [0.3, -0.1]])
GPS_START = 1_710_504_018  # 2024-03-15T12:00:00 in UTC
TAGS = {"by": "H2", "ex": "E1", "bx": "H1", "bz": "H3", "ey": "E2"}
LENGTHS = {"ex": 90.0, "ey": 64.0}
# In seconds, the series at 150 Hz lags the bursts by this much.
LAG = 0.1148
TABLE = np.geomspace(1e-4, 11_000, 160)


def impedance(periods):
    return TRUE[:2] * np.sqrt(1j / np.asarray(periods))[:, None, None]


def coil(f):
    """In mV/nT."""
    return 400j * f / (0.25 + 1j * f) / (1 + 1j * f / 6000)


def recorded(rate, count, responses, seed=0, turn=0.0, noise_seed=1):
    """By channel, as sensors with these responses record it, `turn` degrees east of their names."""
    random = np.random.default_rng([seed, round(rate)])
    f = np.fft.rfftfreq(count, 1 / rate)
    level = 1e-3 * np.sqrt(rate * count) / np.sqrt(np.maximum(f, f[1]))
    b = level * (random.normal(size=(2, len(f))) + 1j * random.normal(size=(2, len(f))))
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    axes = np.array([[cos, sin], [-sin, cos]])
    e = TRUE[:2] @ b * np.sqrt(1j * f)
    fields = dict(
        zip(("ex", "ey", "bx", "by", "bz"), [*axes @ e, *axes @ b, TRUE[2] @ b], strict=True)
    )
    random = np.random.default_rng([seed, noise_seed, 1])
    return {
        name: np.fft.irfft(
            fields[name] * response(f) * (1 + 4e-3 * random.normal(size=len(f))), count
        )
        for name, response in responses.items()
    }


def low_pass(tag, cutoff=10_000):
    """Each channel's differs, as on a real receiver, only more so."""
    return lambda f: 1 / (1 + 1j * f / (cutoff * (0.8 if tag[0] == "E" else 1.1))) ** 2


def header(receiver, start, channel, sequence, rate, fragment=360, native=False):
    content = bytearray(128)
    kind = (1, 4) if native else (2, 3)
    struct.pack_into("<BBH8s8s", content, 0, *kind, 128, b"MTU-5C", receiver.encode())
    struct.pack_into("<IBIH8s", content, 20, start, channel, sequence, fragment, b"BCM01-I ")
    # A gain of 4: on a coil's input alone, and on a dipole's with the preamplifier and halved.
    content[51:53] = b"\x10\x28" if [*TAGS][channel][0] == "e" else b"\x04\x03"
    struct.pack_into("<HbBI", content, 59, rate, 0, *((3, 64 | 4 << 24) if native else (4, 64)))
    struct.pack_into("<3f", content, 71, 138.5, -30.25, 120)
    return bytes(content)


def _calibration(path, kind, entries, **keys):
    def table(response, highest):
        f = TABLE * highest / 10_000
        values = response(f)
        parts = {"freq_Hz": f, "magnitude": np.abs(values), "phs_deg": np.angle(values, deg=True)}
        return {"num_records": len(f)} | {key: own.tolist() for key, own in parts.items()}

    data = [{"tag": tag, "chan_data": [table(*own) for own in tables]} for tag, tables in entries]
    stated = {"file_type": f"{kind} calibration", "timestamp_utc": GPS_START, **keys}
    path.write_text(json.dumps(stated | {"cal_data": data}))


def begin(survey, receiver, start=GPS_START, turn=0):
    """The recording's folder with its metadata, and each channel's response in volts."""
    folder = survey / "recdata" / f"{receiver}_2024-03-15-120018"
    calibrations = survey / "Calibrations"
    calibrations.mkdir(parents=True, exist_ok=True)
    channels, responses = [], {}
    for number, (name, tag) in enumerate(TAGS.items()):
        (folder / str(number)).mkdir(parents=True)
        stated = {"tag": tag, "ty": "E" if name in LENGTHS else "M", "lp": 10_000, "on": 1}
        if name in LENGTHS:
            stated |= {"length1": LENGTHS[name] - 30, "length2": 30}
            sensor = lambda f, size=LENGTHS[name]: size / 1000  # noqa: E731
        else:
            stated |= {"serial": int(f"{receiver}{number}"), "type_name": "MTC-155"}
            sensor = lambda f, size=1 + number / 10: size * coil(f)  # noqa: E731
            path = calibrations / f"{stated['serial']}_5C2CD1F0.scal.json"
            _calibration(
                path, "sensor", [("H1", [(sensor, 10_000)])], sensor_serial=str(stated["serial"])
            )
        channels.append(stated)
        # As on a real card, a coil's volts are minus its table times B.
        volts = 1e-3 if name in LENGTHS else -1e-3
        responses[name] = lambda f, s=sensor, tag=tag, v=volts: v * s(f) * low_pass(tag)(f)
    filters = [
        (tag, [(low_pass(tag, top), top) for top in (100, 10_000, 1000)]) for tag in TAGS.values()
    ]
    path = calibrations / f"{receiver}_647A3468.rxcal.json"
    _calibration(path, "receiver", filters, inst_serial=receiver)
    metadata = {
        "instid": receiver,
        "start": start,
        "chconfig": {"chans": channels},
        "channel_map": {"mapping": [{"idx": i, "tag": tag} for i, tag in enumerate(TAGS.values())]},
        "layout": {"Station_Name": f"site{receiver}", "E_Azimuth": turn, "H1_Azimuth": turn},
        "timing": {"gps_lat": -30.25, "gps_lon": 138.5, "gps_alt": 120},
    }
    (folder / "recmeta.json").write_text(json.dumps(metadata))
    (folder / "backend.log").write_text("started\n")
    return folder, responses


def write(survey, receiver, seconds, bursts, burst_samples=48_000, turn=0):
    """Continuous at 150 Hz, with bursts at 24 kHz spread evenly over that time."""
    folder, responses = begin(survey, receiver, turn=turn)

    def append(number, sequence, rate, ending, content):
        path = folder / str(number) / f"{receiver}_{GPS_START:08X}_{number}_{sequence:08X}.{ending}"
        with path.open("ab") as file:
            file.write(b"" if file.tell() else header(receiver, GPS_START, number, sequence, rate))
            file.write(content)

    for number, name in enumerate(TAGS):
        own = {name: lambda f, name=name: responses[name](f) * np.exp(-2j * np.pi * f * LAG)}
        volts = recorded(150, 150 * seconds, own, 0, turn, int(receiver) + number)[name]
        for sequence, first in enumerate(range(0, len(volts), 150 * 360), 1):
            part = volts[max(first, 150) : first + 150 * 360]
            append(number, sequence, 150, "td_150", part.astype("<f4").tobytes())
    for burst in range(bursts):
        second = 2 + burst * (seconds - 4) // bursts
        series = recorded(24_000, burst_samples, responses, burst, turn, int(receiver))
        for number, name in enumerate(TAGS):
            stamp = struct.pack("<II24x", GPS_START + second, burst_samples)
            append(
                number,
                second // 360 + 1,
                24_000,
                "td_24k",
                stamp + series[name].astype("<f4").tobytes(),
            )
    return folder
