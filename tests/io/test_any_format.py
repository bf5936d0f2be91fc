"""One station gives the same Z from every format."""

import numpy as np
import pandas as pd
import pytest
import writers
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import through
from true_station import COUNT, assert_true, coil, sensed
from writers import START, mth5, stage

from mtsift import (
    read,
)

ANGLES = st.floats(-170, 350).filter(lambda angle: abs(angle) > 1e-3)
SKEWS = st.floats(60, 120) | st.floats(-120, -60)


@settings(max_examples=6, phases=[Phase.generate])
@given(
    st.tuples(ANGLES, SKEWS, ANGLES, SKEWS),
    st.floats(1, 30),
    st.sampled_from([("V/m", 1e-6, "T", 1e-9), ("uV/m", 1, "pT", 1e3), ("mV/m", 1e-3, "nT", 1)]),
    st.sampled_from([-9.5, -3, 0, 5.75, 12]),
    st.floats(10, 200),
    st.booleans(),
)
def test_one_station_in_any_format(tmp_path_factory, angles, declination, units, zone, length, up):
    import obspy

    folder = tmp_path_factory.mktemp("formats")
    ex, e_skew, hx, h_skew = angles
    azimuths = {"ex": ex, "ey": ex + e_skew, "hx": hx, "hy": hx + h_skew}
    magnetic = {name: angle - declination for name, angle in azimuths.items()}
    plain = sensed(azimuths)
    unit = {"e": units[0], "h": units[2]}
    scaled = {name: x * units[1 if name[0] == "e" else 3] for name, x in plain.items()}
    raw = {n: x * length / 1000 if n[0] == "e" else through(x, coil) for n, x in plain.items()}
    sign = {"hz": -1 if up else 1}
    local_times = writers.stamps(COUNT, zone)
    frequencies = np.geomspace(1e-3, 1, 200)
    values = coil(frequencies)
    listed = " ".join(f"{name}={angle!r}" for name, angle in azimuths.items())
    stations = []

    # Text, with everything in its heading or its titles.
    heading = (
        f"# azimuth {' '.join(f'{n}={a!r}' for n, a in magnetic.items())}\n"
        f"# coordinates: geomagnetic\n# declination = {declination!r}\n# time zone: UTC{zone:+}\n"
        f"# E in {unit['e']}, H in {unit['h']}\ntime,{','.join(plain)}"
    )
    stations.append(read(writers.table(folder / "a.csv", heading, local_times, [*scaled.values()])))
    writers.table(
        folder / "coil.txt",
        "period (s),phase (rad),gain (V/nT)",
        1 / frequencies,
        [np.angle(values), np.abs(values) / 1000],
    )
    heading = f"# azimuths: {listed}\n# dipole length: {length!r} m\n# unit = [mV]\n"
    seconds = 1710504000 + np.arange(COUNT)
    path = writers.table(
        folder / "b.txt", heading + f"unix {' '.join(raw)}", seconds, [*raw.values()], " "
    )
    stations.append(read(path, responses=dict.fromkeys(("hx", "hy", "hz"), folder / "coil.txt")))

    # MTH5, in counts and volts, with numbered channels.
    chain = [
        stage("T", "V", "zpk", zeros=[0j], poles=[-0.1 * np.pi + 0j], gain=0.3e9),
        stage("mV", "count", gain=50),
    ]
    run = {
        f"{name[0]}{'xyz'.index(name[1]) + 1}": (
            x / 1000 if name[0] == "e" else 50 * x * sign.get(name, 1),
            {
                "measurement_azimuth": magnetic.get(name, 0),
                "measurement_tilt": 90 * sign.get(name, 0),
                "units": "volts" if name[0] == "e" else "digital counts",
                "dipole_length": length,
            },
            [] if name[0] == "e" else chain,
        )
        for name, x in raw.items()
    }
    frame = {
        "orientation.reference_frame": "geomagnetic",
        "location.declination.value": declination,
    }
    stations.append(read(mth5(folder / "a.h5", [(0, run)], frame)))

    # Metronix, with the chopper off.
    for kind in ("ats", "atss"):
        (folder / kind).mkdir()
    normalised = [np.abs(values) / 1000 / frequencies, np.angle(values, deg=True)]
    heading = "Chopper On\n1 1 0\n2 1 0\nChopper Off"
    writers.table(folder / "ats" / "MFS06e007.txt", heading, frequencies, normalised, " ")
    tabulated = {"f": frequencies, "a": np.abs(values), "p": np.angle(values)}
    sensor = {key: column.tolist() for key, column in tabulated.items()} | {"units_phase": "rad"}
    for name, x in raw.items():
        title, azimuth = name.capitalize(), azimuths.get(name, 0)
        writers.ats(folder / "ats", title, x, azimuth, length * (name[0] == "e"), chopper=0)
        writers.atss(
            folder / "atss",
            title,
            scaled[name] if name[0] == "e" else x * sign.get(name, 1),
            angle=azimuth,
            tilt=90 * sign.get(name, 0),
            units=unit["e"] if name[0] == "e" else "mV",
            sensor_calibration=sensor,
        )
    stations += [read(folder / "ats"), read(folder / "atss")]
    table = dict.fromkeys(("hx", "hy", "hz"), folder / "ats" / "MFS06e007.txt")
    stations.append(read(folder / "ats", responses=table, dipoles={"ex": length}))

    # Objects and arrays.
    titled = {f"{name} [{unit[name[0]]}]": x for name, x in scaled.items()}
    frame = pd.DataFrame(titled | {f"time (UTC{zone:+})": local_times.astype("datetime64[s]")})
    frame.attrs["azimuths"] = azimuths
    variables = {
        name: ("t", x, {"units": unit[name[0]], "azimuth": azimuths.get(name, 0)})
        for name, x in scaled.items()
    }
    minutes = ("t", np.arange(COUNT) / 60, {"units": f"minutes since {START}"})
    np.savez(
        folder / "a.npz",
        **scaled,
        units=[unit[name[0]] for name in scaled],
        azimuths=[*azimuths.values(), 0],
        start=local_times[0],
        timezone=f"{zone:+}",
        dt=1,
    )
    stations += [read(frame), read(xr.Dataset(variables, {"t": minutes})), read(folder / "a.npz")]

    # USGS ASCII and miniSEED.
    heading = f"SurveyID: s\nAcqStartTime: {START} UTC\nAcqSmpFreq: 1\nChnNum ChnID Azimuth\n"
    heading += "".join(f"1 {name} {angle!r}\n" for name, angle in azimuths.items())
    heading += f"DataSet:\n{' '.join(plain)}"
    np.savetxt(folder / "a.asc", np.transpose([*plain.values()]), header=heading, comments="")
    codes = ("LQN", "LQE", "LFN", "LFE", "LFZ")
    traces = [
        obspy.Trace(x, {"channel": code, "network": "UT", "starttime": str(START)})
        for code, x in zip(codes, scaled.values(), strict=True)
    ]
    obspy.Stream(traces).write(folder / "UT.site.mseed")
    stated = {name: unit[name[0]] for name in plain}
    stations.append(read(folder / "a.asc"))
    stations.append(read(folder / "UT.site.mseed", units=stated, azimuths=azimuths))

    # What mtsift itself writes of it.
    for name, station in (("own.csv", stations[0]), ("own.h5", stations[2])):
        station.write(folder / name)
        stations.append(read(folder / name))
    for station in stations:
        assert (station.start, station.sample_rate) == (START, pytest.approx(1))
        assert_true(station, tolerance=0.03)
