"""The compiled kernels. cpp/bindings defines them, and cpp/include/mtsift explains them."""

from collections.abc import Sequence
from enum import Enum
from typing import Literal

from numpy.typing import ArrayLike

from ._base.types import Array

_Needs = Sequence[Sequence[Sequence[int]]]
_Pairs = Sequence[tuple[float, float]]

class Taper(Enum):
    hann = ...
    slepian = ...

class Weights(Enum):
    none = ...
    huber = ...
    bisquare = ...
    bounded = ...

class Status(Enum):
    converged = ...
    not_converged = ...
    collinear = ...
    no_data = ...

class SeparationMode(Enum):
    automatic = ...
    ls_ls = ...
    rr_ls = ...
    rr_rr = ...

class DateOrder(Enum):
    unknown = ...
    ymd = ...
    dmy = ...
    mdy = ...

WIENER_LOWEST_BIN: int
WIENER_LOWEST: float
WIENER_HIGHEST: float

def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def use_instruction_set(name: str) -> None: ...
def available_threads() -> int: ...
def taper(taper: Taper, length: int) -> Array: ...
def decimation_taps() -> list[float]: ...
def decimate(samples: ArrayLike, threads: int) -> Array: ...
def resample(
    samples: ArrayLike, first: float, step: float, count: int, threads: int, narrow: bool = False
) -> Array: ...
def wiener_sums(
    references: Sequence[Array],
    remote: Sequence[Array],
    outputs: Sequence[Array],
    windows: ArrayLike,
    edges: ArrayLike,
) -> tuple[Array, Array, Array]: ...
def wiener_taps(
    levels: Sequence[tuple[Array, Array, int]], window: int, lowest: float, limits: Sequence[float]
) -> list[list[list[float]]]: ...
def resample_reach(step: float) -> int: ...
def all_finite(values: ArrayLike) -> bool: ...
def extremes(values: ArrayLike) -> tuple[float, float]: ...
def add_filtered(
    series: Sequence[ArrayLike],
    taps: Sequence[Sequence[ArrayLike]],
    into: Sequence[Array],
    threads: int,
    constants: Sequence[float],
) -> bool: ...
def rerotate(
    series: Sequence[ArrayLike],
    dips: bool,
    scales: Sequence[float],
    mean_heading: float,
    residual: Array,
    threads: int,
) -> list[Array]: ...
def remove_lines(
    series: Sequence[ArrayLike],
    families: Sequence[tuple[float, float, Sequence[int]]],
    frame: int,
    threads: int,
) -> list[Array]: ...
def continue_lines(samples: ArrayLike, frequencies: Sequence[float], count: int) -> Array: ...
def fit_pulses(
    series: Sequence[ArrayLike],
    shapes: Sequence[ArrayLike],
    peaks: Sequence[int],
    trigger: float,
    threads: int,
) -> list[tuple[Array, Array]]: ...
def subtract_pulses(
    samples: ArrayLike,
    starts: ArrayLike,
    amplitudes: ArrayLike,
    increments: ArrayLike,
    level: float,
) -> Array: ...
def windowed_fft(
    samples: ArrayLike, length: int, hop: int, first_bin: int, bins: int, taper: Taper, threads: int
) -> Array: ...

class Piece:
    keep: Array
    times: Array
    hop_seconds: float

class BandData:
    barred: list[int]
    frequency: float
    pieces: list[Piece]
    def windows(self) -> int: ...
    def independent_count(self) -> float: ...
    def enough(self) -> bool: ...
    def restrict(self, piece: int, mask: Array) -> None: ...
    def bin_frequencies(self, piece: int) -> Array: ...
    def narrowed(self, needs: _Needs) -> BandData: ...
    def sloped(self, channels: Sequence[int], slope: float) -> BandData: ...
    def coefficients(self, rows: Array) -> tuple[Array, Array]: ...
    def robust_crosspower(self, rows: Array) -> Array: ...
    def crosspower(self, rows: Array, window_weights: ArrayLike) -> Array: ...
    def grouped_crosspowers(self, piece: int, rows: Array, groups: Array) -> Array: ...

class Observations:
    band: BandData
    def __init__(self, values: Array) -> None: ...

class Segment:
    sample_rate: float
    def __init__(self, sample_rate: float, length: int, start: float) -> None: ...

class SegmentWriter:
    def push(self, block: Sequence[ArrayLike], threads: int) -> None: ...

class Spectra:
    def __init__(
        self,
        segments: Sequence[Segment],
        channels: int,
        window: int,
        taper: Taper,
        memory_limit: int,
        spill_folder: str,
        upper_bins: bool,
        most_windows: int | None,
    ) -> None: ...
    def depths(self, segment: int) -> int: ...
    def blocks(self, segment: int, block_length: int) -> list[tuple[int, int]]: ...
    def bytes_in_memory(self) -> int: ...
    def spilled(self) -> bool: ...
    def valid_windows(self, channel: int) -> int: ...
    def writer(
        self,
        segment: int,
        gains: Sequence[Array],
        turns: Sequence[tuple[int, int, Array]],
        may_rest: Sequence[int],
        copies: Sequence[tuple[int, Spectra, int]],
        block_length: int,
    ) -> SegmentWriter: ...
    def gather(
        self,
        edges: _Pairs,
        needs: _Needs,
        equalise: Sequence[int],
        excluded: _Pairs,
        short_windows: bool,
        threads: int,
    ) -> list[BandData]: ...

def default_bands(
    segments: Sequence[Segment], per_decade: float, shortest_samples: float
) -> list[tuple[float, float]]: ...

class Output:
    status: Status
    count: float
    coherence: float
    scale: float
    block_times: Array
    block_weights: Array

class Fit:
    coefficients: Array
    outputs: list[Output]
    def covariance(self) -> Array: ...

def regress(
    bands: Sequence[BandData],
    outputs: Array,
    inputs: Array,
    references: Array,
    weights: Weights,
    threads: int,
    tolerance: float = ...,
    max_iterations: int = ...,
) -> list[Fit]: ...
def weigh_by_noise(
    band: BandData, powers: ArrayLike, sides: ArrayLike, weights: Weights, select: bool
) -> tuple[Array, float]: ...

class Roles:
    references: list[list[int]]
    def __init__(
        self,
        ex: int,
        ey: int,
        bz: int,
        bx: int,
        by: int,
        references: Sequence[Sequence[int]],
        others: Sequence[int],
    ) -> None: ...
    def needs(self, all_references: bool = False) -> list[list[list[int]]]: ...
    def equalised(self) -> list[int]: ...

class Estimate:
    def __init__(
        self,
        period: float,
        response: Array,
        covariance: Array,
        coherence: Array,
        scales: Array,
        count: float,
        reference_coherence: Array,
    ) -> None: ...
    period: float
    response: Array
    covariance: Array
    outputs: list[Output]
    reference_coherence: Array
    sources: int
    eigenvalues: Array
    def has_status(self, status: Status) -> bool: ...

def remote_reference(
    bands: Sequence[BandData], roles: Roles, weights: Weights, threads: int
) -> list[Estimate]: ...
def admittance(
    bands: Sequence[BandData], roles: Roles, weights: Weights, threads: int
) -> list[Estimate]: ...
def multi_station(
    bands: Sequence[BandData], roles: Roles, weights: Weights, threads: int
) -> list[Estimate]: ...

class AdaptiveBand:
    estimate: Estimate
    field_error: float
    halves_difference: float
    references_difference: float
    correlated_share: float

def halves_of(powers: Array, outputs: int) -> tuple[Array, Array, Array]: ...
def adaptive(
    bands: Sequence[BandData],
    short_windows: Sequence[BandData],
    roles: Roles,
    magnetic_references: int,
    smooth: bool,
    weights: Weights,
    threads: int,
) -> list[AdaptiveBand]: ...

class SeparatedBand:
    signal: Estimate
    noise: Estimate
    separation: Array
    separation_covariance: Array
    unsmoothed: Array
    textbook_covariance: Array
    shares: Array
    axes: Array
    axis_powers: Array
    resolved: list[bool]

class Separation:
    mode: SeparationMode
    swapped: bool
    bands: list[SeparatedBand]

def signal_noise_separation(
    bands: Sequence[BandData],
    roles: Roles,
    mode: SeparationMode,
    smooth: bool,
    may_swap: bool,
    weights: Weights,
    threads: int,
) -> Separation: ...

class TableFormat:
    def __init__(
        self, separator: str, decimal: str, fields: str, order: DateOrder, headers: Sequence[str]
    ) -> None: ...

def unshuffle(planes: Array, size: int, into: Array) -> None: ...
def read_bytes(path: str, offset: int, into: Array) -> bool: ...
def parse_number(text: str, decimal: str) -> float | None: ...
def parse_time(text: str, order: DateOrder) -> int | None: ...
def count_lines(text: bytes) -> int: ...
def parse_table(
    text: bytes, format: TableFormat, values: Array, times: Array, first_row: int, threads: int
) -> tuple[int, int, tuple[Literal["fields", "number", "time"], int, int] | None]: ...
def format_table(
    times: ArrayLike, columns: Sequence[ArrayLike], separator: str, threads: int
) -> bytes: ...

thresholds: dict[str, float]

class Sounding:
    def __init__(self, periods: Array, z: Array, variances: Array, tested: Array) -> None: ...
    def near_field(self) -> Array: ...
    def impossible(self) -> Array: ...
    def reflected(self, row: int) -> Array: ...
    def jumps(self) -> Array: ...

class Disagreement:
    def at(self, periods: Array) -> tuple[Array, Array]: ...

def mending_change(periods: Array, z: Array, changed: Sequence[Array]) -> int | None: ...
def judge(
    estimates: Sequence[Estimate], roles: Roles, evidence: Sequence[AdaptiveBand]
) -> list[list[int]]: ...
def single_site_variances(estimate: Estimate) -> Array: ...
def disagreement_of(bands: Sequence[BandData], roles: Roles, threads: int) -> Disagreement: ...
def disagreement_variances(response: Array, shares: Array) -> Array: ...
def sees_local_source(power: Array, count: float) -> bool: ...
def near_shared_source(periods: Array, seen_at: Array) -> Array: ...
def sampled_powers(band: BandData, rows: Array, most: int) -> tuple[Array, Array, float]: ...
def regress_columns(
    values: Array,
    outputs: int,
    inputs: int,
    labels: Array,
    weights: Weights,
    tolerance: float,
    max_iterations: int,
) -> tuple[Fit, Array]: ...
def spectra_from(
    levels: Sequence[tuple[Array, float, int, int, Sequence[tuple[int, float]], bool]],
    channels: int,
    window: int,
    segment: Segment,
) -> Spectra: ...

class Stream:
    def __init__(
        self,
        channels: Sequence[tuple[int, int, float, float, Array, Array]],
        sample_rate: float,
        method: int,
        weights: Weights,
        threads: int,
        edges: Sequence[tuple[float, float]],
        memory_limit: int | None,
        horizon: float,
        mains: float,
        dips: bool,
        lag: float,
        arm: float,
        misalignment: float,
    ) -> None: ...
    def push(self, station: int, first_sample: int, frames: Array) -> int: ...
    def next_sample(self, station: int) -> int: ...
    def current(self) -> list[tuple[Estimate, list[int]]]: ...
