"""Results as other programs write them, and ours as they read them."""

import importlib.util
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mtsift import MtsiftError, MtsiftWarning, TransferFunction, read_result

pytestmark = pytest.mark.filterwarnings("ignore:::(?!mtsift)")

SHIPPED = Path(importlib.util.find_spec("mt_metadata").origin).parent / "data/transfer_functions"
PERIODS = np.array([1.0, 10, 100])
TRUE = np.random.default_rng(0).normal(size=(3, 3, 2, 2)) @ [1, 1j]  # rows: ex, ey, bz
OHM = 4e-4 * np.pi
NAMES = ("ZXX", "ZXY", "ZYX", "ZYY", "TX", "TY")


def axes(*azimuths):
    return np.array([[np.cos(a), np.sin(a)] for a in np.radians(azimuths)])


def along(ex=0, ey=90, hx=0, hy=90):
    """The true values as these sensors see them."""
    values = TRUE @ np.linalg.inv(axes(hx, hy))
    values[:, :2] = axes(ex, ey) @ values[:, :2]
    return values


def block(title, values):
    return f">{title} //{len(values)}\n" + " ".join(f"{v:.12E}" for v in values) + "\n"


def edi(values=TRUE, head="", sensors="", rot="", more="", variance=0.01):
    text = f">HEAD\n DATAID=a\n{head}\n>=DEFINEMEAS\n{sensors}\n>=MTSECT\n"
    text += block("FREQ", 1 / PERIODS) + more
    for name, column in zip(NAMES, values.reshape(-1, 6).T, strict=True):
        ends = ("R", "I", ".VAR") if name[0] == "Z" else ("R.EXP", "I.EXP", "VAR.EXP")
        for end, part in zip(ends, (column.real, column.imag, [variance] * 3), strict=True):
            text += block(f"{name}{end} {rot}", part)
    return text + ">END\n"


def edi_sensors(ex, ey, hx, hy):
    lines = [f">HMEAS ID={i} CHTYPE=H{c} AZM= {a!r}" for i, c, a in ((1, "X", hx), (2, "Y", hy))]
    for i, c, a in ((4, "X", ex), (5, "Y", ey)):
        x, y = 5 + 50 * axes(a)[0]
        lines.append(f">EMEAS ID={i} CHTYPE=E{c} X=5 Y=5\n X2={x:.12f} Y2={y:.12f}")
    return "\n".join([*lines, ">HMEAS ID=3 CHTYPE=HZ AZM=0"])


def spectra_edi(values, angle):
    text = f">HEAD\n>=DEFINEMEAS\n{edi_sensors(0, 90, 0, 90)}\n>=SPECTRASECT\n//7\n1 2 4 5 3 1 2\n"
    signal = np.array([[2, 0.5j], [-0.5j, 1]])
    for period, own in zip(PERIODS, values, strict=True):
        mix = np.vstack([np.eye(2), own, [[1, 0.2j], [0.1, 1]]])
        power = mix @ signal @ mix.conj().T + np.eye(7)  # noise that biases a single site
        packed = np.tril(power.real) - np.triu(power.imag)
        text += block(f"SPECTRA FREQ={1 / period} ROTSPEC={angle!r} AVGT=100", packed.ravel())
    return text + ">END"


def xml(values, site="", layout="", unit="[mV/km]/[nT]", names=("Ex", "Ey", "Hz", "Hx", "Hy")):
    def matrix(tag, unit, outputs, own):
        cells = (
            f'<value output="{outputs[i]}" input="{names[3 + k]}">'
            f"{v.real:.12e} {v.imag:.12e}</value>"
            for (i, k), v in np.ndenumerate(own)
        )
        return f'<{tag} units="{unit}">{"".join(cells)}</{tag}>'

    data = "".join(
        f'<Period value="{1 / period}" units="Hz">{matrix("Z", unit, names, own[:2])}'
        f"{matrix('T', '[]', names[2:], own[2:])}</Period>"
        for period, own in zip(PERIODS, values, strict=True)
    )
    head = f"<!-- a -- b --><Site><Id>R & D < 3</Id>{site}</Site>"
    return f"<EM_TF>{head}{layout}<Data>{data}</Data></EM_TF>"


def xml_sensors(ex, ey, hx, hy, names=("Ex", "Ey", "Hz", "Hx", "Hy")):
    kinds = ("Electric", "Electric", "Magnetic", "Magnetic", "Magnetic")
    cells = [
        f'<{kind} name="{name}" orientation="{angle!r}"/>'
        for kind, name, angle in zip(kinds, names, (ex, ey, 0, hx, hy), strict=True)
    ]
    return (
        f"<InputChannels>{''.join(cells[3:])}</InputChannels>"
        f"<OutputChannels>{''.join(cells[:3])}</OutputChannels>"
    )


def z_file(values, ex, ey, hx, hy, declination):
    text = f"coordinate 1 2 declination {declination:.10f}\nnumber of frequencies 3\n"
    for i, (name, angle) in enumerate({"Bx": hx, "By": hy, "Bz": 0, "Ex": ex, "Ey": ey}.items()):
        text += f"{i + 1} {angle - declination:.10f} 0.0 site {name}\n"
    for period, own in zip(PERIODS, values, strict=True):
        numbers = [*own[[2, 0, 1]].ravel(), 1, 0, 1, 1, 0, 1, 0, 0, 1]
        text += f"period : {period}\nTransfer Functions\n"
        text += "".join(f" {v.real:.12E} {v.imag:.12E}" for v in map(complex, numbers)) + "\n"
    return text


def j_file(values, angle, unit):
    text = f">AZIMUTH = {angle!r}\nsite\n"
    for name, column in zip((*NAMES[:4], "TZX", "TZY"), values.reshape(-1, 6).T, strict=True):
        text += f"{name} {unit}\n3\n"
        text += "".join(
            f"{p} {v.real:.12e} {v.imag:.12e} 0.1 1\n" for p, v in zip(PERIODS, column, strict=True)
        )
    return text


@pytest.fixture
def load(tmp_path):
    def save_and_read(text, ending="edi"):
        (tmp_path / f"a.{ending}").write_text(text, "utf-8")
        return read_result(tmp_path / f"a.{ending}")

    return save_and_read


def assert_true(found):
    north = found.rotate(-found.rotation)
    assert_allclose(north.periods, PERIODS)
    assert_allclose(north.z, TRUE[:, :2], atol=1e-6)
    assert_allclose(north.tipper, TRUE[:, 2], atol=1e-6)


ANGLES = st.floats(-180, 360)
SKEWS = st.floats(50, 130) | st.floats(-130, -50)


@settings(max_examples=25)
@given(ANGLES, SKEWS, ANGLES, SKEWS, ANGLES, st.floats(1, 30))
def test_one_result_in_any_format_frame_and_unit(load, ex, e_skew, hx, h_skew, angle, declination):
    sensors = (ex, ex + e_skew, hx, hx + h_skew)
    measured, turned = along(*sensors), along(angle, angle + 90, angle, angle + 90)
    ohms = np.array([OHM, OHM, 1])[:, None]
    angles = angle + np.array([0, 25, -70])
    by_period = np.array([along(a, a + 90, a, a + 90)[i] for i, a in enumerate(angles)])
    orthogonal = f'<Orientation angle_to_geographic_north="{angle!r}">orthogonal</Orientation>'
    geomagnetic = f"COORDINATE_SYSTEM=Geomagnetic North\nDECLINATION={declination!r}"
    others = ("N", "E", "V", "h1", "h2")
    for ending, text in (
        ("edi", edi(measured, sensors=edi_sensors(*sensors), rot="ROT=NONE")),
        ("edi", edi(measured, sensors=edi_sensors(*sensors))),
        ("edi", edi(TRUE, sensors=edi_sensors(*sensors), rot="ROT=NORTH")),
        ("edi", edi(turned.conj(), ">INFO\nSIGNCONVENTION=exp(-iwt)", rot=f"ROT={angle!r}")),
        ("edi", edi(by_period * ohms, "UNITS=ohm", more=block("ZROT", angles))),
        ("edi", edi(turned, geomagnetic, more=block("ZROT", [angle - declination] * 3))),
        ("edi", spectra_edi(turned, angle)),
        ("xml", xml(turned * ohms, orthogonal, unit="[V/m]/[A/m]")),
        ("xml", xml(measured, layout=xml_sensors(*sensors))),
        (
            "xml",
            xml(
                measured * [[1e3], [1e3], [1]],
                "<Orientation> SiteLayout </Orientation>",
                f"<SiteLayout>{xml_sensors(*sensors, others)}</SiteLayout>",
                "[V/m]/[T]",
                others,
            ),
        ),
        ("zmm", z_file(measured, *sensors, declination)),
        ("j", j_file(turned, angle, "S.I.")),
        ("j", j_file(turned * ohms, angle, "SI units (ohms)")),
    ):
        assert_true(load(text, ending))


def test_the_errors_from_spectra_match_a_simulation(load):
    random = np.random.default_rng(1)
    b = np.array([[1, 0], [0.8j, 0.6]]) @ (random.normal(size=(4000, 2, 100, 2)) @ [1, 1j])
    fields = np.concatenate([b, TRUE[0] @ b, b], axis=1)
    fields += 0.3 * random.normal(size=(*fields.shape, 2)) @ [1, 1j]
    text = spectra_edi(TRUE, 0).split(">SPECTRA ")[0]
    for i, power in enumerate(fields @ fields.conj().transpose(0, 2, 1) / 100):
        packed = np.tril(power.real) - np.triu(power.imag)
        text += block(f"SPECTRA FREQ={i + 1} ROTSPEC=0 AVGT=100", packed.ravel())
    found = load(text + ">END")
    errors = (found.z - TRUE[0, :2]).reshape(-1, 4)
    stated = found.covariance.mean(axis=0)[:4, :4]
    assert_allclose(errors.T @ errors.conj() / 4000, stated, atol=0.08 * np.abs(stated).max())


@pytest.mark.parametrize("fold", [0, 180])
def test_resistivities_and_phases_give_z(fold, load):
    z = np.outer(PERIODS**-0.5, [3 + 2j, -1 - 2j])
    text = ">HEAD\n" + block("FREQ", 1 / PERIODS) + block("RHOROT", [20] * 3)
    for name, own, shift in (("XY", z[:, 0], 0), ("YX", z[:, 1], fold)):
        text += block(f"RHO{name} ROT=RHOROT", 0.2 * PERIODS * np.abs(own) ** 2)
        text += block(f"PHS{name}", np.angle(own, deg=True) + shift)
        text += block(f"PHS{name}.ERR", [2] * 3)
    found = load(text + ">END")
    assert_allclose(found.z[:, [0, 1], [1, 0]], z)
    assert_allclose(found.phase_err[:, 0, 1], 2)
    assert found.rotation == 20
    assert np.isnan(found.z[:, 0, 0]).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(">Z", "!**** next ****!\n>Z"),
        lambda text: text.replace("//3\n", "//3 "),
        lambda text: text.replace("//3", "\n  // 3"),
        lambda text: text.replace(" -", "-"),
        lambda text: re.sub(r"(\d) ", r"\1, ", text),
        lambda text: re.sub(r"(\d)\.", r"\1,", text),
        lambda text: re.sub(r"(\d)E", r"\1D", text).lower(),
        lambda text: text.replace("\n", "\n" * 300),
    ],
    ids=["comments", "one line", "late count", "no blanks", "commas", "locale", "fortran", "blank"],
)
def test_an_edi_in_another_hand(change, load):
    assert_true(load(change(edi())))


@pytest.mark.parametrize(
    "head",
    [
        "LAT=-0:07: 3.00 LONG=26:15: 9.00 ELEV=3.048E+02",
        "LAT=0°07'03\"S\nLON=26 15 09 E\nELEV=1000\nUNITS=FT",
        ">INFO\nREFLAT=-0,1175\nREFLONG=+26.2525\nREFELEV=1000 ft",
    ],
)
def test_positions(head, load):
    assert list(vars(load(edi(head=head)).position).values()) == pytest.approx(
        [-0.1175, 26.2525, 304.8]
    )


def test_what_is_in_doubt_is_warned_of(load):
    for head, message in (
        ("COORDINATE_SYSTEM=geomagnetic", "no declination"),
        ("LAT=north LONG=3", "position 'north'"),
    ):
        with pytest.warns(MtsiftWarning, match=f"a.edi: .*{message}"):
            assert len(load(edi(head=head)).warnings) == 1


@pytest.mark.parametrize(
    ("text", "ending", "message"),
    [
        (edi(head="UNITS=furlongs"), "edi", "in 'furlongs'"),
        (edi(rot="ROT=STRIKE"), "edi", "ROT=STRIKE"),
        (edi(more=block("FREQ", PERIODS)), "edi", "several >FREQ"),
        (edi(sensors=edi_sensors(0, 90, 30, 210)), "edi", "parallel azimuths 30 and 210"),
        (edi().replace("E+00", "E+OO"), "edi", "not a number"),
        (xml(TRUE, "<Orientation>strike</Orientation>"), "xml", "'strike'"),
        (xml(TRUE, unit="S/m"), "xml", "in 'S/m'"),
        (xml(TRUE).replace('"Hz">', '"days">'), "xml", "in 'days'"),
    ],
    ids=range(8),
)
def test_what_cannot_be_used_is_refused_by_name(text, ending, message, load):
    with pytest.raises(MtsiftError, match=message):
        load(text, ending)


def test_a_vertical_sensor_that_points_up(load):
    assert_true(load(edi(TRUE * [[1], [1], [-1]], sensors=">HMEAS ID=3 CHTYPE=HZ DIP=-90")))


def test_zeros_that_fill_are_unknown(load):
    found = load(edi(TRUE * [[1], [1], [0]], variance=0))
    assert found.tipper is None
    assert np.isnan(found.z_var).all()


@pytest.mark.parametrize("ending", ["edi", "xml", "zss"])
def test_unknown_variances_stay_unknown_and_spoil_no_others(ending, tmp_path):
    for result in (
        TransferFunction(PERIODS, TRUE[:, :2], np.ones((3, 2, 2)), TRUE[:, 2]),
        TransferFunction(
            PERIODS, TRUE[:, :2], np.ones((3, 2, 2)), TRUE[:, 2], np.full((3, 2), np.nan)
        ),
    ):
        result.write(tmp_path / f"a.{ending}")
        found = read_result(tmp_path / f"a.{ending}").rotate(10)
        assert_true(found)
        assert_allclose(found.z_var, 1)
        assert np.isnan(found.tipper_var).all()


@pytest.mark.parametrize(
    "name",
    sorted(p.name for p in SHIPPED.iterdir() if re.fullmatch(r"\.(edi|xml|z..|j)", p.suffix)),
)
def test_every_file_of_mt_metadata_opens_with_its_values(name, tmp_path):
    from mt_metadata.transfer_functions import TF

    text = (SHIPPED / name).read_text("utf-8", "replace")
    if name == "example.xml":  # it refuses this one for its metadata, so it gets only the data
        frame = (SHIPPED / "tf_xml_no_site_layout.xml").read_text("utf-8", "replace")
        data = re.search(r"(?s)<Data .*</Data>", text)[0]
        text = re.sub(r"(?s)<Data .*</Data>", lambda _: data, frame)
    (tmp_path / name).write_text(text, "utf-8")
    ours, theirs = read_result(SHIPPED / name), TF(tmp_path / name)
    theirs.read(get_elevation=False)
    if name.endswith((".zmm", ".zss")):  # it leaves them along magnetic north
        ours = ours.rotate(theirs.station_metadata.location.declination.value)
    order = np.argsort(theirs.period)
    assert_allclose(ours.periods, theirs.period[order], rtol=1e-5)
    compared = 0
    for mine, key in ((ours.z, "impedance"), (ours.tipper, "tipper")):
        if mine is not None:
            values = getattr(theirs, key).data[order].reshape(mine.shape)
            if "rho_only" in name:  # it folds each phase by itself, and one is past 90 degrees
                values = np.where((values / mine).real < 0, -values, values)
            known = (values != 0) & (np.abs(values) < 1e30)
            assert_array_equal(np.isfinite(mine) & (mine != 0), known)
            assert_allclose(mine[known], values[known], rtol=1e-4)
            compared += known.sum()
    assert compared >= 2 * len(ours)


@pytest.mark.parametrize("ending", ["edi", "xml", "zrr"])
def test_mt_metadata_passes_the_axes_on(ending, tmp_path):
    result = TransferFunction(PERIODS, TRUE[:, :2], np.ones((3, 2, 2)), TRUE[:, 2], np.ones((3, 2)))
    result.rotate(30).to_mt_metadata().write(tmp_path / f"a.{ending}")
    found = read_result(tmp_path / f"a.{ending}")
    assert_allclose(found.rotate(-found.rotation).z, result.z, atol=1e-3)


def test_our_xml_declares_what_it_holds(tmp_path):
    TransferFunction(PERIODS, TRUE[:, :2], np.ones((3, 2, 2))).write(tmp_path / "a.xml")
    root = ET.parse(tmp_path / "a.xml").getroot()
    declared = [kind.get("name") for kind in root.iter("DataType")]
    declared += [f"Z.{kind.get('name')}" for kind in root.iter("Estimate")]
    assert declared == [child.tag for child in root.find("Data/Period")]
    assert len(root.findall("Data/Period/Z/value")) == 12


def test_a_z_files_header_leads_to_its_periods(tmp_path):
    result = TransferFunction(PERIODS, TRUE[:, :2], np.ones((3, 2, 2)), sample_rate=8)
    result.write(tmp_path / "a.zrr")
    pattern = r"level +(\d+).*from +(\d+) to +(\d+)\n.*freq\. +(\S+)"
    level, first, last, rate = np.array(
        re.findall(pattern, (tmp_path / "a.zrr").read_text()), float
    ).T
    assert_allclose(rate * 4 ** (level - 1), 8)
    assert ((first < 128 / rate / PERIODS) & (128 / rate / PERIODS < last)).all()
    assert read_result(tmp_path / "a.zrr").sample_rate == 8


@pytest.mark.parametrize("share", [0.01, 0.24, 0.26, 0.5, 1, 3, 100])
def test_one_standard_error_holds_68_per_cent_of_the_phases(share):
    z = 1 + np.random.default_rng(0).normal(0, share, (10**5, 2)) @ [1, 1j]
    error = TransferFunction([1], np.ones((1, 2, 2)), np.full((1, 2, 2), 2 * share**2)).phase_err
    assert np.mean(np.abs(np.angle(z, deg=True)) < error[0, 0, 1]) == pytest.approx(
        0.683, abs=0.005
    )
