"""`process`: from the data alone to the best estimate that mtsift can make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.bands import BandsLike
from .._spectral.selection import Selection
from ..motion import Tiltmeter
from .estimators import SupportsFit
from .recipe import Recipe


def process(
    local: Recording,
    *remotes: Recording,
    estimator: SupportsFit | str | None = None,
    motion: str | bool | None = None,
    lines: bool = True,
    pulses: bool = True,
    repair: bool | None = None,
    choose_remotes: bool = True,
    check: bool = True,
    tiltmeter: Tiltmeter | None = None,
    declination: float | None = None,
    noise_references: Sequence[str] | str = (),
    clock: bool = True,
    weights: str | None = None,
    bands: BandsLike = None,
    select: Selection | str | None = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
    **options: Any,
) -> TransferFunction:
    """Corrects, repairs and estimates, as the data call for.

    It runs ``Recipe.default`` with these keywords.

    Parameters
    ----------
    local
        The station.
    *remotes
        Stations that recorded at the same time, beyond the reach of the local noise.
    estimator
        Any object with ``fit(spectra)``, or "adaptive", "ss", "rr", "sns", "admittance" or "multi".
        By default it is `Adaptive`, or `Admittance` for a station that swung and has no remote.
    motion
        A method of `motion.correct`, or False; by default "combined" where there is tilt.
    lines, pulses
        False to leave out `filters.lines` and `filters.tides`, or `filters.pulses`, which are
        otherwise applied where there are any.
    repair
        Whether to `repair`; by default, at the periods where that does good.
    choose_remotes
        Whether to leave out remotes that share the local noise.
    check
        Whether to look for bias, reversed or swapped channels, and wrong gains, clocks and units.
    tiltmeter
        How the tilt is reported; see `motion.Tiltmeter`.
    declination
        In degrees, positive to the east. If given, the station is oriented by its main field, or
        without one by the remote's variations; see `motion.orient`.
    noise_references
        Channels of the local station, such as a current meter, whose noise is taken out of the
        fields; see `filters.cancel`.
    clock
        Whether to correct a drift of the local clock, where the remotes make it certain.
    weights, bands, select, threads, memory_limit
        As for any `Estimator`. The times that `select` leaves out become gaps before any step.
    **options
        Any other row of the manual's table of options, such as `exclude`, `periods` or `notch`, or
        the `remedy` of a `Finding`.

    Returns
    -------
    TransferFunction
        Its `steps` say what was done and why, and its `reliable` and `notes` give a verdict on each
        band. Whatever is doubtful is in its `warnings`, and is issued as an `MtsiftWarning` too.
        Its `findings` hold both as data, and its `recipe` gives it again.

    Raises
    ------
    MtsiftError
        If a channel that is needed is missing, dead or not calibrated, or no band can be estimated.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**16)
    >>> tf = mtsift.process(case.local, case.remotes[0])
    >>> tf.steps[-1]
    'adaptive, with reference to station remote1, bounded weights'
    """
    recipe = Recipe.default(
        estimator=estimator,
        motion=motion,
        lines=lines,
        pulses=pulses,
        repair=repair,
        choose_remotes=choose_remotes,
        check=check,
        tiltmeter=tiltmeter,
        declination=declination,
        noise_references=noise_references,
        clock=clock,
        weights=weights,
        bands=bands,
        select=select,
        threads=threads,
        memory_limit=memory_limit,
        **options,
    )
    return recipe.run(local, *remotes)
