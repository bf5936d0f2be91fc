"""Transfer functions, and their files."""

import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from support import altered

from mtsift import (
    Bands,
    MtsiftError,
    MtsiftWarning,
    RemoteReference,
    SeparatedTransferFunction,
    SignalNoiseSeparation,
    TransferFunction,
    read_result,
)
from mtsift._results.transfer_function import amended

NAME = 'Côte "d\'Or" <period> & $1$ >END ]]>'
pytestmark = pytest.mark.filterwarnings("ignore:::(?!mtsift)")


@pytest.fixture(scope="module")
def local(quiet):
    return altered(quiet.local, {"name": NAME, "position": (-0.5, -0.99999999, -1645.5)})


@pytest.fixture(scope="module")
def result(local, quiet):
    return RemoteReference().fit(local, *quiet.remotes).rotate(-55)


@pytest.fixture(scope="module", params=["all", "tipper only", "z only"])
def variant(request, local, quiet):
    dropped = {"all": [], "tipper only": ["ex", "ey"], "z only": ["bz"]}[request.param]
    return RemoteReference().fit(local.drop(*dropped), *quiet.remotes).rotate(-55)


@given(st.floats(-400, 400), st.floats(-400, 400))
def test_rotations_add_up_and_keep_the_invariants(result, first, second):
    twice, once = result.rotate(first).rotate(second), result.rotate(first + second)
    assert_allclose(twice.covariance, once.covariance, atol=1e-12)
    assert_allclose(twice.z, once.z, atol=1e-12)
    assert_allclose(np.linalg.det(twice.z), np.linalg.det(result.z))
    assert_allclose(twice.z_var.sum(axis=(1, 2)), result.z_var.sum(axis=(1, 2)))


def test_errors_of_rho_and_phase_match_a_simulation():
    z = 3 + 4j + np.random.default_rng(0).normal(0, 0.05, (4000, 2, 2, 2)) @ [1, 1j]
    result = TransferFunction(np.full(4000, 10), z, np.full(z.shape, 2 * 0.05**2))
    assert_allclose(
        [result.rho.std(), result.phase.std()],
        [result.rho_err.mean(), result.phase_err.mean()],
        rtol=0.02,
    )
    assert_allclose(result.rho.mean(), 50, rtol=1e-3)


def test_the_phase_tensor_is_free_of_galvanic_distortion(result):
    distorted = TransferFunction(result.periods, np.array([[1.5, 0.4], [-0.2, 0.7]]) @ result.z)
    assert_allclose(
        distorted.phase_tensor, np.linalg.inv(result.z.real) @ result.z.imag, atol=1e-12
    )


def assert_alike(mine, theirs, tolerance):
    assert (mine is None) == (theirs is None)
    if mine is not None:
        assert_allclose(np.reshape(np.asarray(theirs), mine.shape), mine, rtol=tolerance, atol=0)


def assert_same_in_mt_metadata(theirs, expected):
    assert_allclose(theirs.period, expected.periods, rtol=1e-6)
    for mine, variance, name in (
        (expected.z, expected.z_var, "impedance"),
        (expected.tipper, expected.tipper_var, "tipper"),
    ):
        assert getattr(theirs, f"has_{name}")() == (mine is not None)
        if mine is not None:
            assert_alike(mine, getattr(theirs, name), 1e-5)
            assert_alike(variance, getattr(theirs, f"{name}_error") ** 2, 1e-5)
    assert (theirs.latitude, theirs.longitude) == pytest.approx((-0.5, -1))


def separable(result):
    """With a covariance that EMTF's two matrices can hold."""
    factors = np.random.default_rng(0).normal(size=(len(result), 5, 4, 2)) @ [0.1, 0.1j]
    powers = factors @ factors.conj().transpose(0, 2, 1)
    present = np.repeat([result.z is not None, result.tipper is not None], [4, 2])
    covariance = np.array([np.kron(power[:3, :3], power[3:, 3:]) for power in powers])
    return amended(result, covariance=covariance * np.outer(present, present))


@pytest.mark.parametrize("ending", ["edi", "zrr", "xml"])
def test_mt_metadata_and_we_read_our_files_back(ending, variant, tmp_path):
    from mt_metadata.transfer_functions import TF

    path = tmp_path / f"site.{ending}"
    if ending == "zrr":
        variant = separable(variant)
    variant.write(path)
    expected = variant.rotate(55) if ending == "zrr" else variant
    theirs = TF(path)
    theirs.read()
    assert_same_in_mt_metadata(theirs, expected)
    if ending == "edi":
        assert_allclose(theirs._rotation_angle, -55)
    elif ending == "xml":
        assert theirs.station_metadata.orientation.angle_to_geographic_north == -55

    ours = read_result(path)
    for name in ("periods", "z", "z_var", "tipper", "tipper_var"):
        assert_alike(getattr(expected, name), getattr(ours, name), 1e-7)
    assert (ours.name, ours.rotation) == (NAME, expected.rotation)
    assert list(vars(ours.position).values()) == pytest.approx([-0.5, -1, -1645.5])


def test_to_mt_metadata(variant):
    assert_same_in_mt_metadata(variant.to_mt_metadata(), variant)


def test_covariances_come_back_unconjugated(result, tmp_path):
    result = separable(result)
    result.write(tmp_path / "a.zmm")
    result.write(tmp_path / "a.xml")
    assert np.abs(result.covariance.imag).max() > 1e-6
    assert_allclose(
        read_result(tmp_path / "a.zmm").rotate(-55).covariance, result.covariance, atol=1e-9
    )
    assert_allclose(
        read_result(tmp_path / "a.xml").covariance[:, :4, :4],
        result.covariance[:, :4, :4],
        atol=1e-9,
    )


def test_a_z_file_keeps_each_rows_summed_variance_and_warns_where_it_understates(result, tmp_path):
    result = result.rotate(55)
    result.write(tmp_path / "a.zrr")
    assert_allclose(
        read_result(tmp_path / "a.zrr").z_var.sum(axis=2), result.z_var.sum(axis=2), rtol=1e-6
    )
    lopsided = TransferFunction(
        [10], np.ones((1, 2, 2)), [[[1e-2, 1e-6], [1e-6, 1e-2]]], np.ones((1, 2)), [[1e-6, 1e-2]]
    )
    with pytest.warns(MtsiftWarning, match="too small at 10 s"):
        lopsided.write(tmp_path / "b.zrr")


def test_an_edi_of_another_code(tmp_path):
    blocks = {
        "FREQ": "0.1 1",
        "ZROT": "10 100",
        "ZXYR": "1 0",
        "ZXYI": "2 0",
        "ZXY.VAR": "0.5 0",
        "ZYXR": "0 -1",
        "ZYXI": "0 -2",
        "ZYX.VAR": "0 0.5",
    }
    blocks |= dict.fromkeys(("ZXXR", "ZXXI", "ZYYR", "ZYYI", "ZXX.VAR", "ZYY.VAR"), "0 0") | {
        "TXR.EXP": "1.0E32 1.0E32"
    }
    head = (
        '>HEAD\n DATAID="A 1" LAT=-0:30:00\n LONG=10:59:60.00\n>INFO\n'
        " SIGNCONVENTION=exp(-iwt)\n>!comment!\n"
    )
    (tmp_path / "a.edi").write_text(
        head + "".join(f">{key} // 2\n {values}\n" for key, values in blocks.items()) + ">END"
    )
    found = read_result(tmp_path / "a.edi")
    assert (
        found.name,
        found.rotation,
        found.tipper,
        found.position.latitude,
        found.position.longitude,
    ) == ("A 1", 10, None, -0.5, pytest.approx(11))
    assert_allclose([found.z[:, 0, 1], found.z_var[:, 0, 1]], [[1 - 2j] * 2, [0.5] * 2])


def test_no_nan_reaches_an_edi(result, tmp_path):
    holed = amended(result, tipper=np.where(result.periods[:, None] > 100, np.nan, result.tipper))
    holed.write(tmp_path / "a.edi")
    assert "NAN" not in (tmp_path / "a.edi").read_text().upper()
    assert_allclose(read_result(tmp_path / "a.edi").tipper, holed.tipper)


def contents(result):
    return {
        key: contents(value) if hasattr(value, "__dict__") else value
        for key, value in vars(result).items()
    }


def test_json_keeps_everything(local, quiet, tmp_path):
    from mtsift import MultiStation

    for estimator in (SignalNoiseSeparation(select="auto", bands=Bands(4)), MultiStation()):
        result = estimator.fit(local, *quiet.remotes).rotate(12)
        result.write(tmp_path / "a.json")
        found = read_result(tmp_path / "a.json")
        assert type(found) is type(result)
        assert_equal(contents(found), contents(result))


def test_a_stored_result_of_format_version_1_opens(tmp_path):
    path = Path(__file__).parents[1] / "stored" / "result-1.json"
    found, stored = read_result(path), json.loads(path.read_text())
    assert (found.mode, found.rotation, found.settings["estimator"]) == (
        "rr-rr",
        30,
        "SignalNoiseSeparation",
    )
    assert_equal(found.z_cn.imag, stored["separation"]["noise"]["z"]["imag"])
    (tmp_path / "a.json").write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(MtsiftError, match="version 99.*upgrade"):
        read_result(tmp_path / "a.json")


def test_csv(result, tmp_path):
    result.write(tmp_path / "a.csv")
    rows = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert_equal(
        [rows["zyx_imag"], rows["rho_xy"], rows["ty_var"]],
        [result.z[:, 1, 0].imag, result.rho[:, 0, 1], result.tipper_var[:, 1]],
    )


def test_a_failed_write_leaves_the_old_file_and_nothing_else(quiet, tmp_path):
    class Failing:
        def __len__(self):
            return 2**16

        def __getitem__(self, part):
            if part.stop > 10:
                raise OSError(28, "No space left on device")
            return np.zeros(1)

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(MtsiftError, match="a.csv: No space left"):
        altered(quiet.local, ex=Failing()).write(tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_paths(result, tmp_path):
    for path, message in (
        (tmp_path / "a.doc", r"\.edi"),
        (tmp_path / "no" / "a.edi", "create its folder"),
    ):
        with pytest.raises(MtsiftError, match=message):
            result.write(path)


def test_the_plot_shows_the_values(result):
    rho_axes = result.keep(result.reliable).plot().axes[0]
    assert_allclose(
        rho_axes.containers[1].lines[0].get_xydata(),
        np.column_stack([result.periods, result.rho[:, 1, 0]])[result.reliable],
    )


def test_the_report_is_self_contained_and_keeps_text_as_text(variant, tmp_path):
    class Page(HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.texts = [], []

        def handle_starttag(self, tag, attributes):
            self.tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            self.texts.append(data)

    amended(variant, warnings=("<script>",)).report(tmp_path / "a.html")
    page = Page()
    page.feed((tmp_path / "a.html").read_text("utf-8"))
    assert {NAME, "<script>"} <= set(page.texts)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 3 + (variant.z is not None) + (variant.tipper is not None)
    assert all(source.startswith("data:image/png") for source in sources)


def test_a_separated_result_that_a_user_makes_can_be_rotated_and_stored(tmp_path):
    z = np.array([[[0, 1 + 1j], [-2 - 2j, 0]], [[0, 3j], [-1, 0]]])
    bare = SeparatedTransferFunction([20, 10], z)
    assert_allclose(bare.rotate(90).z[:, 0, 1], -z[::-1, 1, 0], atol=1e-12)
    assert not bare.near_field.any()
    made = SeparatedTransferFunction(
        [20, 10],
        z,
        noise=TransferFunction([20, 10], 2 * z),
        separation=[np.diag([1, 2]), np.eye(2)],
    )
    made.rotate(90).write(tmp_path / "made.json")
    back = read_result(tmp_path / "made.json")
    assert_allclose(back.z_cn, 2 * back.z, atol=1e-12)
    assert_allclose(back.separation, [np.eye(2), np.diag([2, 1])], atol=1e-12)
    with pytest.raises(MtsiftError, match="at the same periods"):
        SeparatedTransferFunction([20, 10], z, noise=TransferFunction([1, 2], z))
