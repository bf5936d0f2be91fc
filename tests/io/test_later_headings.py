"""Text files that were joined, or whose comments change what the rows mean."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from writers import START

from mtsift import MtsiftError, Recording, read

VALUES = np.arange(1200.0) + 0.5


@pytest.mark.parametrize("part_bytes", [2**24, 2**12])
def test_each_part_of_our_own_files_keeps_its_azimuths(tmp_path, monkeypatch, part_bytes):
    monkeypatch.setattr("mtsift._io.series.later_headings._PART_BYTES", part_bytes)
    station = Recording({"ex": VALUES, "ey": -VALUES}, 1, START)
    turned = station.orient(ex=30, ey=120)
    text = ""
    for part in (turned.between(end=400), station.between(400, 800), turned.between(800)):
        part.write(tmp_path / "a.csv")
        text += (tmp_path / "a.csv").read_text()
    (tmp_path / "a.csv").write_text(text)
    joined = read(tmp_path / "a.csv")
    assert [run.channels["ex"].azimuth or 0 for run in joined.runs] == [30, 0, 30]
    assert_array_equal(joined["ex"], VALUES)


@pytest.mark.parametrize("clock", ["", "time,"])
@pytest.mark.parametrize("mark", "#%")
def test_a_comment_changes_the_unit_of_the_rows_below_it(tmp_path, clock, mark):
    rows = [f"{i}," * bool(clock) + f"{value},1" for i, value in enumerate(VALUES)]
    lines = [f"{mark} start: {START}Z", f"{mark} units: nT", f"{clock}bx,by", *rows[:500]]
    lines += [f"{mark} battery changed in rain", *rows[500:600], f"{mark} units: uT", *rows[600:]]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert_array_equal(
        read(tmp_path / "a.csv", sample_rate=1)["bx"], VALUES * np.repeat([1, 1e3], 600)
    )


def test_a_fault_below_a_later_heading_has_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("bx,by\n1,2\n3,4\n# units: pT\n5,6\n7,x\n9,1\n")
    with pytest.raises(MtsiftError, match="line 6"):
        read(tmp_path / "a.csv", sample_rate=1)


def test_an_observatorys_second_baseline_is_refused(tmp_path):
    def day(number, baseline):
        rows = "".join(f"2024-03-0{number} 00:0{i}:00.000 061 20000.0 5.0\n" for i in range(5))
        return f" Format IAGA-2002\n # DECBAS {baseline}\nDATE TIME DOY ABCH ABCD\n{rows}"

    (tmp_path / "a.min").write_text(day(1, 6000) + day(2, 6000))
    assert np.isfinite(read(tmp_path / "a.min")["bx"]).sum() == 10
    (tmp_path / "a.min").write_text(day(1, 6000) + day(2, 9000))
    with pytest.raises(MtsiftError, match="another DECBAS"):
        read(tmp_path / "a.min")
