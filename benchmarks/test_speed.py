"""Each kernel beside NumPy or SciPy and beside one pass over its memory: pytest benchmarks."""

import numpy as np
import pytest
from common import marine
from scipy import fft, signal

import mtsift
from mtsift import _core, kernels

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
SAMPLES, COEFFICIENTS = 2**22, 2**19
BUILDS = [f"{name}-{threads}" for name in _core.instruction_sets() for threads in (1, 2)]
SINGLE = [build for build in BUILDS if build.endswith("1")]


@pytest.fixture
def time_it(benchmark, request):
    """Times mtsift's kernel(threads), or the plain version, or a read of the arrays."""

    def run(way, kernel, plain=None, arrays=()):
        benchmark.group = request.node.originalname.removeprefix("test_")
        if way == "numpy":
            return benchmark(plain)
        if way == "memory":
            return benchmark(lambda: [array.view(np.int64).max() for array in arrays])
        name, threads = way.split("-")
        _core.use_instruction_set(name)
        return benchmark(kernel, int(threads))

    yield run
    _core.use_instruction_set(_core.instruction_sets()[-1])


@pytest.fixture(scope="module")
def series():
    return np.random.default_rng(0).normal(size=(5, SAMPLES))


@pytest.fixture(scope="module")
def rows():
    x = (
        np.random.default_rng(0)
        .normal(size=(6, 2 * COEFFICIENTS))
        .astype(np.float32)
        .view(np.complex64)
    )
    x[:2] += x[4:]
    x[2:4] += x[4:]
    return x


@pytest.fixture(scope="module")
def stations():
    return marine()[:3]


@pytest.mark.parametrize("way", [*BUILDS, "numpy", "memory"])
def test_decimate(way, time_it, series):
    x = series[0]
    time_it(
        way,
        lambda threads: kernels.decimate(x, threads=threads),
        lambda: signal.upfirdn(_core.decimation_taps(), x, down=4),
        [x],
    )


@pytest.mark.parametrize("way", [*BUILDS, "numpy", "memory"])
def test_windowed_fft(way, time_it, series):
    x, taper = series[0], signal.get_window("hann", 128).astype(np.float32)

    def plain():
        windows = np.lib.stride_tricks.sliding_window_view(np.diff(x).astype(np.float32), 128)[::64]
        return fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)[:, 6:32]

    time_it(
        way, lambda threads: kernels.windowed_fft(x, bins=range(6, 32), threads=threads), plain, [x]
    )


@pytest.mark.parametrize("way", [*SINGLE, "numpy", "memory"])
def test_crosspower(way, time_it, rows):
    band, weights = _core.Observations(rows).band, np.ones(COEFFICIENTS, np.float32)
    time_it(
        way,
        lambda _: band.crosspower(np.eye(6), weights),
        lambda: (rows * weights) @ rows.conj().T,
        [rows],
    )


@pytest.mark.parametrize("way", [*SINGLE, "numpy", "memory"])
def test_irls(way, time_it, rows):
    """Huber's weights for two outputs, with references. NumPy gets four iterations and no
    errors."""
    band, picks = _core.Observations(rows).band, np.split(np.eye(6), 3)

    def plain():
        for y in rows[:2]:
            weighted = rows[4:].conj()
            for _ in range(4):
                sizes = np.abs(
                    y - np.linalg.solve(weighted @ rows[2:4].T, weighted @ y) @ rows[2:4]
                )
                weighted = rows[4:].conj() * np.minimum(1, 1.8 * np.median(sizes) / sizes)

    time_it(way, lambda _: _core.regress([band], *picks, _core.Weights.huber, 1), plain, [rows])


@pytest.mark.parametrize("way", [*BUILDS, "numpy", "memory"])
def test_rerotate(way, time_it, series):
    def plain():
        x, y, z = series[:3]
        sin_pitch, cos_pitch = np.sin(np.radians(series[3])), np.cos(np.radians(series[3]))
        sin_roll = np.sin(np.radians(series[4])) / cos_pitch
        cos_roll = np.sqrt(1 - sin_roll**2)
        down = sin_roll * y + cos_roll * z
        return (
            cos_pitch * x - sin_pitch * down,
            cos_roll * y - sin_roll * z,
            sin_pitch * x + cos_pitch * down,
        )

    time_it(way, lambda threads: kernels.rerotate(*series, threads=threads), plain, series)


@pytest.mark.parametrize("way", BUILDS)
def test_whole_fit(way, time_it, stations):
    local = stations[0].keep("ex", "ey", "bx", "by")
    time_it(way, lambda threads: mtsift.RemoteReference(threads=threads).fit(local, stations[1]))


@pytest.mark.benchmark(group="2**20 samples beside a railway")
@pytest.mark.parametrize(
    ("estimator", "remotes"),
    [(mtsift.RemoteReference(), 1), (mtsift.SignalNoiseSeparation(), 2)],
    ids=str,
)
def test_separation(estimator, remotes, benchmark):
    case = mtsift.simulate.survey("railway", samples=2**20)
    benchmark(estimator.fit, case.local, *case.remotes[:remotes])


@pytest.mark.benchmark(group="a million samples, window 256")
def test_ssa(benchmark, series):
    benchmark(mtsift.filters.ssa, series[0, : 10**6].cumsum(), 256, [1, 2])


@pytest.mark.benchmark(group="300 MB of CSV with timestamps")
def test_read_text(benchmark, tmp_path):
    values = np.round(np.random.default_rng(0).normal(size=(5, 4_400_000)).cumsum(axis=1), 4)
    mtsift.Recording(
        dict(zip(("ex", "ey", "bx", "by", "bz"), values, strict=True)), 1, "2024-01-01"
    ).write(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").stat().st_size > 300e6
    benchmark.pedantic(mtsift.read, [tmp_path / "a.csv"], rounds=3)
