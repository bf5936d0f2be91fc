"""What a logger's files state is applied, or is named as not applied."""

import logger_files
import numpy as np
import pytest
from test_loggers import assert_true

from mtsift import MtsiftWarning, SingleSite, read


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
