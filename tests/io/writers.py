"""Files in other programs' formats, written here from their descriptions."""

import json
import struct

import h5py
import numpy as np

START = np.datetime64("2024-03-15T12:00:00")
SECOND = np.timedelta64(1, "s")


def mth5(path, runs, station=None):
    """Each run is (seconds from START, {name: (samples, attributes, filters)}), at 1 Hz."""
    with h5py.File(path, "w") as file:
        group = file.create_group("Survey/Stations/site")
        group.attrs.update({"mth5_type": "Station", **(station or {})})
        for number, (seconds, channels) in enumerate(runs):
            run = group.create_group(f"r{number}")
            run.attrs["mth5_type"] = "Run"
            for name, (samples, attributes, filters) in channels.items():
                kind = {"e": "Electric", "h": "Magnetic"}.get(name[0], "Auxiliary")
                entries = [
                    {"name": f"{number}{name}{i}", "applied": own.get("applied", True), "stage": i}
                    for i, own in enumerate(filters)
                ]
                run.create_dataset(name, data=samples).attrs.update(
                    {
                        "mth5_type": kind,
                        "sample_rate": 1,
                        "time_period.start": str(START + seconds * SECOND),
                        "filters": json.dumps(entries),
                        **attributes,
                    }
                )
                for entry, own in zip(entries, filters, strict=True):
                    stage = file.create_group(f"Survey/Filters/{own['type']}/{entry['name']}")
                    for key, value in own.items():
                        (stage if np.ndim(value) else stage.attrs)[key] = value
    return path


def stage(units_in, units_out, kind="coefficient", **values):
    return {"type": kind, "units_in": units_in, "units_out": units_out, **values}


def ats(folder, name, millivolts, azimuth, length=0, chopper=1, serial=7, rate=1, seconds=0):
    header, step = bytearray(1024), np.abs(millivolts).max() / 2**30
    struct.pack_into(
        "<HhIfId", header, 0, 1024, 80, len(millivolts), rate, START.astype(int) + seconds, step
    )
    north, east = (length or 1) * np.cos(np.radians([azimuth, azimuth - 90]))
    ends = (0, 0, 0, north, east, 0) if name[1] != "z" else (0,) * 6
    struct.pack_into("<B2s6sh6f", header, 37, chopper, name.encode(), b"MFS06e", serial, *ends)
    counts = np.round(millivolts / step).astype("<i4")
    (folder / f"{name}.ats").write_bytes(bytes(header) + counts.tobytes())


def atss(folder, name, samples, **header):
    path = folder / f"001_ADU-08e_C00_T{name}_1Hz.atss"
    samples.astype("<f8").tofile(path)
    path.with_suffix(".json").write_text(json.dumps({"datetime": str(START), **header}))


def table(path, heading, firsts, columns, separator=","):
    rows = (
        separator.join([str(first), *map(repr, row)])
        for first, row in zip(firsts, np.transpose(columns).tolist(), strict=True)
    )
    path.write_text("\n".join([heading, *rows, ""]), "utf-8")
    return path


def stamps(count, hours=0.0):
    return (START + (round(3600 * hours) + np.arange(count)) * SECOND).astype(str)
