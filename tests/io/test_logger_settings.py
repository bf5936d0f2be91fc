"""What a logger's files state is applied, or is named as not applied."""

import json
import struct
import subprocess
import sys

import logger_files
import numpy as np
import pytest
import writers
from test_loggers import assert_true

from mtsift import MtsiftError, MtsiftWarning, Response, SingleSite, read


def edited(paths, old, new):
    """The files keep their layout, since both texts are padded to one length."""
    paths = list(paths)
    assert paths
    for path in paths:
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new.ljust(len(old))))


def test_a_zonge_coils_table_is_in_hertz(tmp_path):
    """The maker's software copies it from the antenna file, so the two must agree."""
    embedded, apart = (
        read(logger_files.zonge(tmp_path / str(flag), flag)).runs[0].channels["bx"].response
        for flag in (True, False)
    )
    hertz = np.geomspace(1e-3, 1000, 20)
    np.testing.assert_allclose(embedded(hertz), apart(hertz), rtol=0.02)


def test_a_zonge_layout_with_z_up(tmp_path):
    folder = logger_files.zonge(tmp_path, z_up=True)
    assert_true(SingleSite().fit(read(folder)))
    edited(folder.glob("*HZ.Z3D"), b"CH.AZIMUTH=-90|", b"CH.AZIMUTH=-70|")
    with pytest.warns(MtsiftWarning, match="inclination of -70"):
        assert_true(SingleSite().fit(read(folder)))


def test_a_lemi423_gives_picotesla_with_any_table(tmp_path):
    folder = logger_files.lemi423(tmp_path)
    table = (tmp_path / "sensors" / "l120n.rsp").rename(tmp_path / "elsewhere.dat")
    coils = ("bx", "by", "bz")
    for given in (table, Response.read(table)):
        assert_true(SingleSite().fit(read(folder, responses=dict.fromkeys(coils, given))))
    assert_true(SingleSite().fit(read(folder).calibrate(**dict.fromkeys(coils, given))))
    in_volts = Response(0.4, stages=given.stages, unit="V")
    with pytest.warns(MtsiftWarning, match="not normalised"):
        assert_true(SingleSite().fit(read(folder, responses=dict.fromkeys(coils, in_volts))))
    with pytest.warns(MtsiftWarning, match="from pT already"):
        read(folder, responses={"bx": -1000})


def test_a_lemi423s_wide_numbers_touch_their_keys(tmp_path):
    folder = logger_files.lemi423(tmp_path)
    edited(folder.glob("*.B423"), b"%Alt 120.0", b"%Alt1060.0")
    edited(folder.glob("*.B423"), b"%Lon 13830", b"%Lon13830.")
    edited(folder.glob("*.B423"), b"13830..", b"13830.0")
    position = read(folder).position
    assert (position.longitude, position.elevation) == (138.5, 1060)


@pytest.mark.parametrize("exported_sign", [1, -1])
def test_an_mtu5as_negative_length_reverses_its_dipole_once(exported_sign, tmp_path):
    folder = logger_files.mtu5a(tmp_path, ey_sign=-1, exported_sign=exported_sign)
    assert_true(SingleSite().fit(read(folder)))


def test_an_mtu5as_negative_length_reverses_with_no_export(tmp_path):
    gains = []
    for sign in (1, -1):
        folder = logger_files.mtu5a(tmp_path / str(sign), ey_sign=sign)
        next(folder.parent.glob("CAL/*")).unlink()
        with pytest.warns(MtsiftWarning, match="filters stay"):
            gains.append(read(folder).runs[0].channels["ey"].response.gain)
    assert gains == pytest.approx(np.array([1, -1]) * 2**23 / 6.4 * 40 * 64e-6)


def test_an_mtu5as_table_alone_asks_for_its_series(tmp_path):
    with pytest.raises(MtsiftError, match="TS2 to TS5"):
        read(logger_files.mtu5a(tmp_path) / "1690C16C.TBL")


def test_an_earth_data_loggers_high_gain_is_by_channel(tmp_path):
    folder = logger_files.earth_data(tmp_path)
    for path in folder.glob("*/*.EY"):
        np.savetxt(path, 10 * np.loadtxt(path), "%.7e")
    settings = logger_files.made(folder / "config") / "recorder.ini"
    lines = ["channel_3_long_id=EX", "channel_3_high_gain=0", "channel_04_high_gain = 1"]
    settings.write_text("\r\n".join([*lines, "channel_04_long_id=EY"]))
    assert_true(SingleSite().fit(read(folder)))
    settings.write_text("\n".join(lines))
    with pytest.warns(MtsiftWarning, match="high gain on channel 4"):
        read(folder)


def low_pass(corner):
    return lambda f: 1 / (1 + 1j * f / corner)


@pytest.mark.parametrize(
    ("system", "board", "bits", "title", "expected"),
    [
        ("ADU10", "LF", 0, "Ex", low_pass(0.159 / (5200 * 6.8e-9))),
        ("ADU10", "LF", 0, "Hx", low_pass(7800)),
        ("ADU08", "LF", 1, "Ex", low_pass(0.159 / (5200 * 470e-12))),
        ("ADU08", "LF", 2, "Ex", low_pass(0.159 / (5200 * 7.27e-9))),
        ("ADU08", "LF", 2, "Hx", low_pass(10_500)),
        ("ADU08", "HF", 2, "Ex", lambda f: 1j * f / (482 + 1j * f)),
        ("ADU07", "HF", 1, "Hx", lambda f: 1j * f / (1 + 1j * f)),
        ("ADU07", "LF", 16, "Ex", lambda f: 1 / (1 + 1.414j * f / 4 - (f / 4) ** 2)),
    ],
)
def test_an_adus_filters_are_the_makers(system, board, bits, title, expected, tmp_path):
    writers.ats(tmp_path, title, np.arange(1.0, 9), 0, 50, rate=4096)
    path = tmp_path / f"{title}.ats"
    content = bytearray(path.read_bytes())
    struct.pack_into("<f", content, 0x50, 5000)
    struct.pack_into("12s", content, 0x84, system.encode())
    struct.pack_into("4s", content, 0xFC, board.encode())
    content[0xB8 if board == "LF" else 0xE8] = bits
    path.write_bytes(content)
    names = {"LF": {0: "", 1: "LF-RF-1", 2: "LF-RF-2", 16: "LF-LP-4Hz"}}
    names["HF"] = {1: "HF-HP-1Hz", 2: "HF-HP-500Hz"}
    newer = tmp_path / f"1_ADU-{system[3:]}e_C0_T{title}_4096Hz.atss"
    np.arange(1.0, 9).tofile(newer)
    header = {"datetime": "2024-01-01", "units": "mV/km" if title == "Ex" else "mV"}
    header |= {"resistance": 5000, "filter": f"ADB-{board},{names[board][bits]}"}
    newer.with_suffix(".json").write_text(json.dumps(header))
    hertz = np.geomspace(0.5, 1000, 12)
    for file in (path, newer):
        (channel,) = read(file).runs[0].channels.values()
        np.testing.assert_allclose(channel.response(hertz), expected(hertz), rtol=0.005)


def test_a_dipole_for_a_field_behind_an_adus_filter_is_warned_of(tmp_path):
    writers.atss(tmp_path, "Ex", np.arange(1.0, 9), units="mV/km", filter="ADB-LF,LF-LP-4Hz")
    with pytest.warns(MtsiftWarning, match="divided by a dipole's length too"):
        read(tmp_path, dipoles={"ex": 50})


def test_an_adus_settings_that_are_not_applied_are_named(tmp_path):
    writers.ats(tmp_path, "Ex", np.arange(1.0, 9), 0, 50)
    content = bytearray((tmp_path / "Ex.ats").read_bytes())
    struct.pack_into("<f", content, 0xF8, 10)
    (tmp_path / "Ex.ats").write_bytes(content)
    with pytest.warns(MtsiftWarning, match="external gain of 10"):
        assert any("radio filter" in step for step in read(tmp_path).steps)


def test_an_orange_box_takes_the_given_dipoles_and_prints_nothing(tmp_path):
    folder = logger_files.orange_box(tmp_path)
    gain = read(folder).runs[0].channels["ex"].response.gain
    assert gain == pytest.approx(-90 * 2**23 / 100_000)
    (folder / "mtsift.toml").unlink()
    command = [sys.executable, "-m", "mtsift", "info", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "no length for ex" in done.stdout + done.stderr
    assert "mt_" not in (done.stdout + done.stderr).replace(str(folder), "")
