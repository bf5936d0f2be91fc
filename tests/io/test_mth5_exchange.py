"""MTH5 files on their way to and from the mth5 package."""

import h5py
import numpy as np
import pytest
from true_station import assert_true, channels
from writers import mth5, stage

from mtsift import MtsiftError, MtsiftWarning, Recording, SingleSite, read, simulate


@pytest.mark.filterwarnings("ignore:::(?!mtsift)")
def test_the_library_can_use_our_file_again_and_again(tmp_path):
    from mth5.mth5 import MTH5

    local = simulate.survey(samples=4096).local.calibrate(ex=2)
    station = Recording.from_runs([local.between(end=1000), local.between(3000).drop("bz")], "a")
    station.write(tmp_path / "a.h5")
    for mode in "aar":
        with MTH5() as file:
            file.open_mth5(tmp_path / "a.h5", mode)
            assert sum(map(bool, file.channel_summary.to_dataframe().component)) == 9
            runs = file.get_station("a", survey="survey").run_summary
            assert list(runs.components) == ["ex,ey,hx,hy,hz", "ex,ey,hx,hy"]
    again = read(tmp_path / "a.h5")
    np.testing.assert_array_equal(again["bz"], station["bz"])
    assert again.runs[0].channels["bz"].response.gain == 1


def test_a_filter_that_the_file_lacks_can_be_made_up_for(tmp_path):
    run = channels()
    samples, attributes, _ = run["hx"]
    chain = [stage("nT", "V", gain=4.0), stage("V", "V", gain=10.0)]
    path = mth5(
        tmp_path / "a.h5", [(0, run | {"hx": (40 * samples, attributes | {"units": "V"}, chain)})]
    )
    with h5py.File(path, "r+") as file:
        del file["Survey/Filters/coefficient/0hx1"]
    with pytest.warns(MtsiftWarning, match="bx names the filter '0hx1'"):
        station = read(path)
    with pytest.raises(MtsiftError, match="bx is in V"):
        SingleSite().fit(station)
    assert_true(read(path, responses={"bx": 40}))


def test_hy_has_a_filter_where_hx_does(tmp_path):
    """aurora would otherwise divide hy by the response of hx."""
    local = simulate.survey(samples=4096).local.calibrate(bx=-1)
    local.write(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        hy = file["Experiment/Surveys/survey/Stations/simulated/001/hy"]
        assert "hy_001_coefficient" in hy.attrs["filters"]
    by = read(tmp_path / "a.h5").runs[0].channels["by"]
    assert (by.response.gain, by.units) == (1, None)
