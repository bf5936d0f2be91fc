"""An EDI that can go to a client: what it tells beside the values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mtsift
from mtsift import Channel, MtsiftWarning, Recording, TransferFunction, read_result
from mtsift._cli import main

PERIODS = np.array([1.0, 10, 100])
Z = mtsift.simulate.Earth([100], []).impedance(PERIODS)
TEXTS = st.text(st.characters(codec="utf-8"), min_size=1) | st.text(
    'ab =%41>"!\n', min_size=1, max_size=300
)

FOREIGN = """>HEAD
  DATAID="s7" ACQBY="Some Crew" PROSPECT="Ridge" COUNTRY=Chile ACQDATE=03/17/21 ENDDATE=03/19/21
>INFO
  Coils buried 40 cm deep; wind at 3 m/s.
  SIGNCONVENTION=exp(-i omega t)
>=DEFINEMEAS
  UNITS=FT
>HMEAS ID=1 CHTYPE=HX AZM=0 SENSOR=C-101
>HMEAS ID=2 CHTYPE=HY AZM=90
>EMEAS ID=3 CHTYPE=EX X=-100 Y=0 X2=100 Y2=0
>EMEAS ID=4 CHTYPE=EY X=0 Y=0 X2=0 Y2=100
>FREQ //2
 1 0.1
>ZXYR //2
 1 2
>ZXYI //2
 -1 -2
>COH MEAS1=3 MEAS2=2 //2
 0.9 0.8
>END
"""


def test_a_result_has_its_dipoles_remotes_and_coherences_in_the_edi(quiet, tmp_path):
    lengths = {"ex": 50, "ey": 80}
    channels = {n: Channel(quiet.local[n], dipole=lengths.get(n)) for n in quiet.local.channels}
    site = Recording(channels, 1, "2024-01-01T00:00:00Z", "site")
    stated = {"operator": "Some Crew", "project": "Ridge", "serials": {"logger": "17", "bx": "C 1"}}
    result = mtsift.process(site, quiet.remotes[0], **stated)
    result.write(path := tmp_path / "a.edi")
    text = path.read_text()
    for expected in ("CHTYPE=EY X=0.000 Y=-40.000", "CHTYPE=RY", 'ACQBY="Some Crew"', ">EPREDCOH"):
        assert expected in text
    assert "=did not repair: there are hardly any spikes or steps\n" in text
    again = read_result(path)
    assert again.header == stated | {"dipoles": lengths, "remotes": ["remote1"]} == result.header
    assert (again.start, again.end) == (result.start, result.end)
    for name, coherence in result.coherence.items():
        assert_allclose(again.coherence[name], coherence, rtol=1e-6)

    other = pytest.importorskip("mt_metadata.transfer_functions").TF(path)
    other.read()
    assert other.station_metadata.runs[0].get_channel("ey").dipole_length == 80


@settings(max_examples=60, deadline=None, derandomize=True)
@given(TEXTS, st.lists(TEXTS, max_size=3))
def test_any_text_comes_back_and_stays_text(tmp_path_factory, text, steps):
    header = {"operator": text, "serials": {"ex": text}, "remotes": [text], "info": steps}
    steps = [*steps, "SIGNCONVENTION=exp(-i omega t) LAT=5"]
    result = TransferFunction(PERIODS, Z, steps=steps, header=header, name=text)
    result.write(path := tmp_path_factory.getbasetemp() / "text.edi")
    again = read_result(path)
    assert (again.name, again.steps, again.header) == (text, result.steps, result.header)
    assert_allclose(again.z, Z, atol=1e-8)


def test_edit_keeps_what_another_code_wrote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.edi").write_text(FOREIGN)
    assert main(["edit", "a.edi", "--serials", "logger=9", "-o", "b.edi"]) == 0
    edited = read_result("b.edi")
    assert edited.header == {
        "operator": "Some Crew",
        "project": "Ridge",
        "serials": {"bx": "C-101", "logger": "9"},
        "dipoles": {"ex": 60.96, "ey": 30.48},
        "fields": {"COUNTRY": "Chile"},
        "info": ["Coils buried 40 cm deep; wind at 3 m/s."],
    }
    assert [str(time)[:13] for time in (edited.start, edited.end)] == [
        "2021-03-17T00",
        "2021-03-19T23",
    ]
    assert_allclose(edited.z[:, 0, 1], [1 + 1j, 2 + 2j])
    assert_allclose(edited.coherence["ex-by"], [0.81, 0.64])


@pytest.mark.parametrize("ending", ["edi", "xml", "json"])
def test_the_times_are_read_back(tmp_path, ending):
    result = TransferFunction(PERIODS, Z, start="2024-01-01T06:30:00Z", end="2024-01-05T01:00:00Z")
    result.write(path := tmp_path / f"a.{ending}")
    assert (read_result(path).start, read_result(path).end) == (result.start, result.end)


def test_merge_compares_results_that_share_no_period():
    earth = mtsift.simulate.Earth([300, 5, 1000], [4000, 3000])
    short, long = np.geomspace(1, 1000, 13), np.geomspace(11, 11_000, 22)
    first = TransferFunction(short, earth.impedance(short))
    assert mtsift.merge(first, TransferFunction(long, earth.impedance(long))).reliable.all()
    with pytest.warns(MtsiftWarning, match="disagree"):
        merged = mtsift.merge(first, TransferFunction(long, 1.2 * earth.impedance(long)))
    assert (merged.reliable == ((merged.periods < 11) | (merged.periods > 1000))).all()
