"""Accuracy on the independent simulations of ../shared. benchmarks/accuracy.py averages more
seeds."""

import numpy as np
import pytest
from support import band_passed

from mtsift import (
    Admittance,
    MtsiftWarning,
    Recording,
    RemoteReference,
    SignalNoiseSeparation,
    TransferFunction,
    filters,
    motion,
    process,
    repair,
)
from mtsift._results.transfer_function import flagged
from mtsift._workflow.bias import with_slow_tilt_noted

pytestmark = pytest.mark.filterwarnings("ignore:the robust fit")


def stations(case):
    return [Recording(channels, case.sample_rate) for channels in (case.local, *case.remotes)]


def remote_reference(local, remote, _):
    return RemoteReference().fit(local, remote)


LIMITS = {
    "clean": [(remote_reference, 1.35), (SignalNoiseSeparation().fit, 1.35), (process, 1.0)],
    "spikes": [(remote_reference, 1.1), (SignalNoiseSeparation().fit, 1.1), (process, 0.75)],
    "railway": [(remote_reference, 30), (process, 5)],
    "pipeline": [(SignalNoiseSeparation().fit, 12), (process, 0.25)],
}


@pytest.mark.parametrize("name", LIMITS)
def test_misfit_and_coverage(name, scenarios):
    scores = []
    for seed in range(2):
        case = getattr(scenarios, name)(seed)
        results = [estimate(*stations(case)) for estimate, _ in LIMITS[name]]
        scores.append(
            [
                (
                    scenarios.misfit(case, r.periods, r.z),
                    scenarios.inside_95(case, r.periods, r.z, r.z_var).mean(),
                )
                for r in results
            ]
        )
    misfits, coverages = np.mean(scores, axis=0).T
    assert (misfits <= [limit for _, limit in LIMITS[name]]).all()
    assert (coverages >= 0.88).all()


@pytest.mark.parametrize(
    ("name", "limit"),
    [("commuter", 0.6), ("fence", 1), ("mains", 0.3), ("fluxgates", 2.2), ("trams", 18)],
)
def test_field_noise(name, limit, scenarios, field_noise):
    """One seed, which scatters by a fifth on `trams`."""
    case = getattr(field_noise, name)(0)
    result = process(*stations(case))
    assert scenarios.misfit(case, result.periods, result.z) <= limit
    assert scenarios.inside_95(case, result.periods, result.z, result.z_var).mean() >= 0.85
    good, misleading = field_noise.verdicts(case, result.periods, result.z, result.z_var)
    assert not misleading[result.reliable].any()
    assert np.mean([result.reliable_for[row][good] for row in ("ex", "ey")]) >= 0.95


def test_no_band_is_reliable_where_the_remote_shares_the_noise(field_noise):
    with pytest.warns(MtsiftWarning, match="near field"):
        assert not process(*stations(field_noise.neighbours(0, 2**17))).reliable.any()


def test_repair_and_despike(scenarios):
    local, remote, _ = stations(scenarios.clean(n=2**19))
    assert np.mean([repair(local, remote)[name] != local[name] for name in ("ex", "bx")]) < 0.001
    case = scenarios.pipeline(n=2**19)
    local, remote, _ = stations(case)
    result = RemoteReference().fit(filters.despike(local), remote)
    assert scenarios.misfit(case, result.periods, result.z) <= 1.5


def test_marine(scenarios):
    """A quarter of the full record, which doubles the misfits that are allowed."""
    case = scenarios.marine(1, n=2**20, static_tilt=(15, -15), main_field=(20_000, 8000, -30_000))
    local, remote, _ = stations(case)
    for method, limit in (("rerotation", 0.65), ("tilt-response", 0.65), ("combined", 0.5)):
        corrected = motion.correct(local, remote, method)
        result = RemoteReference().fit(corrected, remote)
        assert scenarios.misfit(case, result.periods, result.z) <= 2 * limit
    for name, gain in (("by", 300), ("ey", 20)):
        before, after = (
            band_passed(station[name] - case.truth[name], 4.5, 7).std()
            for station in (local, corrected)
        )
        assert before > gain * after
    true = case.truth["main_field_in_sensor_frame"]
    assert np.linalg.norm(
        motion.tilt_response(local, remote).main_field - true
    ) <= 0.005 * np.linalg.norm(true)


def test_admittance_needs_no_remote(scenarios):
    case = scenarios.marine(1, n=2**20)
    result = Admittance().fit(motion.rerotate(stations(case)[0]))
    assert scenarios.misfit(case, result.periods, result.z) <= 2 * 1.5


@pytest.mark.parametrize(
    ("faults", "limit"),
    [
        (
            {
                "lag": 0.4,
                "arm": 0.5,
                "misalignment": 3,
                "yaw": 0.2,
                "settling": 2,
                "disk": 5,
                "drift": 4,
            },
            1.2,
        ),
        ({"tilt_every": 10}, 5),
    ],
    ids=["mooring", "slow_tilt"],
)
def test_real_instruments(faults, limit, scenarios, field_noise):
    """A quarter of the full record, which doubles the misfits that are allowed."""
    case = field_noise.seafloor(0, 2**19, **faults)
    result = process(*stations(case))
    assert scenarios.misfit(case, result.periods, result.z) <= 2 * limit
    assert scenarios.inside_95(case, result.periods, result.z, result.z_var).mean() >= 0.85
    misleading = field_noise.verdicts(case, result.periods, result.z, result.z_var)[1]
    assert not (misleading & result.reliable).any()
    assert any("tilt's readings" in note for note in result.notes) == ("tilt_every" in faults)


def test_slow_tilt_counts_against_a_row_whose_neighbour_is_flagged(field_noise):
    raw = stations(field_noise.seafloor(0, 2**14, tilt_every=10))[0]
    z = np.array([[[0, 1], [-1, 0]]], complex)
    result = TransferFunction([8.0], z, z_var=np.full((1, 2, 2), 0.07**2))
    half_sound = flagged(result, {"a faulty channel": np.array([[True, False, False]])})
    assert half_sound.reliable_for["ey"].all()
    assert not with_slow_tilt_noted(half_sound, raw).reliable_for["ey"].any()
