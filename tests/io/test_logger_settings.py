"""What a logger's files state is applied, or is named as not applied."""

import logger_files
import numpy as np
import pytest
from test_loggers import assert_true

from mtsift import MtsiftWarning, Response, SingleSite, read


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
