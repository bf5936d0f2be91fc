"""The result: impedance and tipper by period, with their errors."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import MtsiftError, finite, instance, listed, one_of, positive, whole
from .._base.periods import period_column
from .._base.text import text_table
from .._base.time import as_time
from .._base.types import Array, PathLike, TimeLike
from .._series.position import Position, as_position
from .by_period import ByPeriod, shaped
from .findings import Finding
from .header import checked_header
from .notes import OUTPUTS, band_notes, flags_in, noted, rotated_notes
from .phase_error import phase_error
from .rotation import element_rotation, mapped, rotation_matrix
from .usage import Usage


class TransferFunction:
    """Impedance and tipper by ascending period.

    Estimators make these. To make one yourself, give `z` or `tipper` or both, with their variances
    or with the `covariance`. Each parameter is an attribute too. Variances are of the complex
    value: the expected squared modulus of its error.

    Parameters
    ----------
    periods
        Shape (n,), in seconds.
    z
        Shape (n, 2, 2) in (mV/km)/nT, or None for a station without electric channels.
    z_var, tipper_var
        Shapes (n, 2, 2) and (n, 2): the variances of `z` and `tipper`.
    tipper
        Shape (n, 2), or None without bz.
    covariance
        Shape (n, 6, 6): the expected ``d[i] * conj(d[j])`` of the errors in Zxx, Zxy, Zyx, Zyy, Tx
        and Ty.
    name, position
        The station's.
    rotation
        The azimuth of the x axis, in degrees.
    steps, warnings
        What was done, and what was doubtful, in words.
    settings
        The estimator's.
    start, end
        The times of the record.
    sample_rate
        The station's highest, in Hz, if it is known.
    coherence
        by channel, squared: of ex, ey and bz with their prediction, and of bx and by with the
        remotes. These, and the counts, are along north and east whatever the rotation.
    counts
        by output channel, the summed weights of the Fourier coefficients used.
    converged
        Shape (n,), whether the robust iteration settled.
    reliable
        Shape (n,), whether each band can be trusted: both rows of Z, or the tipper if there is no
        Z. All can, in a result that holds no verdicts, such as another code's.
    notes
        For each band a few words on why not, or "".
    notes_for
        The same for each of "ex", "ey" and "bz" by itself. It gives `reliable_for`.
    usage
        What was kept and how it was weighted, by time and period.
    findings
        The `Finding` behind each of the steps and warnings.
    recipe
        The `Recipe` that gave it, with each automatic choice filled in, or what its `to_dict`
        gives. It is None for a result that came from elsewhere.
    header
        What a client's file tells beside the values, as far as it is known: "operator" and
        "project"; "serials" and "dipoles" in metres, by channel; the names of the "remotes"; and
        from another code's EDI its further "fields", and its lines of "info".
    sources, eigenvalues
        From `MultiStation`, the coherent sources in each band, (n,), and the eigenvalues in units
        of the noise, (n, channels).

    Examples
    --------
    >>> import mtsift
    >>> periods = [10, 1000]
    >>> tf = mtsift.TransferFunction(periods, mtsift.simulate.Earth([100], []).impedance(periods))
    >>> tf.rho[:, 0, 1].round(), tf.phase[:, 0, 1].round()
    (array([100., 100.]), array([45., 45.]))
    """

    def __init__(
        self,
        periods: ArrayLike,
        z: ArrayLike | None = None,
        z_var: ArrayLike | None = None,
        tipper: ArrayLike | None = None,
        tipper_var: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        name: str = "",
        position: Position | Sequence[float] | None = None,
        rotation: float = 0.0,
        steps: Sequence[str] = (),
        warnings: Sequence[str] = (),
        settings: Mapping[str, Any] | None = None,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        sample_rate: float | None = None,
        coherence: Mapping[str, ArrayLike] | None = None,
        counts: Mapping[str, ArrayLike] | None = None,
        converged: ArrayLike | None = None,
        reliable: ArrayLike | None = None,
        notes: Sequence[str] | None = None,
        usage: Usage | None = None,
        sources: ArrayLike | None = None,
        eigenvalues: ArrayLike | None = None,
        findings: Sequence[Finding] = (),
        recipe: Any = None,
        notes_for: Mapping[str, Sequence[str]] | None = None,
        header: Mapping[str, Any] | None = None,
    ) -> None:
        given = shaped(periods, (np.size(periods),), float, "periods")
        if not given.size or not (np.isfinite(given) & (given > 0)).all():
            raise MtsiftError("a transfer function needs periods, all finite and above zero")
        if z is None and tipper is None:
            raise MtsiftError("a transfer function needs z or a tipper")
        for what, mapping in (("settings", settings), ("coherence", coherence), ("counts", counts)):
            instance(mapping, Mapping, what)
        instance(usage, Usage, "usage")
        by_period = ByPeriod(given)
        self.periods: Array = np.sort(given)
        self.z = None if z is None else by_period(z, (2, 2), complex, "z")
        self.tipper = None if tipper is None else by_period(tipper, (2,), complex, "tipper")
        if covariance is None:
            variances = np.zeros((len(given), 6))
            if z_var is not None:
                variances[:, :4] = by_period(z_var, (2, 2), float, "z_var").reshape(-1, 4)
            if tipper_var is not None:
                variances[:, 4:] = by_period(tipper_var, (2,), float, "tipper_var")
            self.covariance = np.where(np.eye(6, dtype=bool), variances[:, None], 0j)
        else:
            self.covariance = by_period(covariance, (6, 6), complex, "covariance")
        self.name = str(name)
        self.position = as_position(position)
        self.rotation = finite(rotation, "rotation")
        self._findings = tuple(
            instance(f, Finding, "a finding") for f in listed(findings, "findings")
        )
        self.steps = listed(steps, "steps") or _texts(self._findings, "step")
        self.warnings = listed(warnings, "warnings") or _texts(self._findings, "warning")
        self._recipe = recipe
        self.settings: Mapping[str, Any] = dict(settings or {})
        self.header: Mapping[str, Any] = checked_header(header)
        self.start = None if start is None else as_time(start, "start")
        self.end = None if end is None else as_time(end, "end")
        self.sample_rate = None if sample_rate is None else positive(sample_rate, "sample_rate")
        self.coherence: Mapping[str, Array] = {
            key: by_period(row, (), float, "coherence") for key, row in (coherence or {}).items()
        }
        self.counts: Mapping[str, Array] = {
            key: by_period(row, (), float, "counts") for key, row in (counts or {}).items()
        }
        self.converged = by_period(converged, (), bool, "converged", default=True)
        texts = by_period(notes, (), str, "notes", default="")
        self._notes = np.full((len(given), 3), "", object)
        for output, own in (instance(notes_for, Mapping, "notes_for") or {}).items():
            one_of(output, OUTPUTS, "a key of notes_for")
            self._notes[:, OUTPUTS.index(output)] = by_period(own, (), str, "notes_for").tolist()
        if notes is None:
            texts = np.array(band_notes(self._notes, has_output(self)))
        self.reliable = by_period(reliable, (), bool, "reliable", default=True) & (texts == "")
        self.notes = tuple(
            np.where(self.reliable | (texts != ""), texts, "marked by hand").tolist()
        )
        self.usage = usage and Usage(
            usage.times,
            by_period(usage.kept, None, float, "usage.kept"),
            by_period(usage.weights, None, float, "usage.weights"),
        )
        self.sources = None if sources is None else by_period(sources, (), int, "sources")
        self.eigenvalues = (
            None if eigenvalues is None else by_period(eigenvalues, None, float, "eigenvalues")
        )

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Earlier releases' pickles lack these.
        count = len(state["periods"])
        added = {"reliable": np.ones(count, bool), "notes": ("",) * count, "sample_rate": None}
        vars(self).update({**added, "_findings": (), "_recipe": None, "header": {}, **state})
        vars(self).setdefault("_notes", np.full((count, 3), "", object))

    def __getstate__(self) -> dict[str, Any]:
        # A recipe may hold a user's function, which need not pickle.
        return vars(self) | {"_recipe": stored_recipe(self)}

    @property
    def notes_for(self) -> Mapping[str, tuple[str, ...]]:
        """For each of "ex", "ey" and "bz", the grounds against it in each band, or ""."""
        return dict(zip(OUTPUTS, map(tuple, output_notes(self).T), strict=True))

    @property
    def reliable_for(self) -> Mapping[str, Array]:
        """For each row of Z, "ex" and "ey", and the tipper, "bz": whether each band can be trusted.

        It is false where there is no value.
        """
        return dict(zip(OUTPUTS, is_sound(self).T, strict=True))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The steps and then the warnings, as data. One that is only text has the code "note"."""
        known = {(finding.severity, finding.text): finding for finding in self._findings}
        steps = (known.get(("step", t)) or Finding("note", "step", t) for t in self.steps)
        warnings = (
            known.get(("warning", t)) or Finding("note", "warning", t) for t in self.warnings
        )
        return (*steps, *warnings)

    @property
    def recipe(self) -> Any:
        """The `Recipe` that gives this result again, if it came from one."""
        from .._workflow.recipe import as_recipe

        return as_recipe(self._recipe)

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def frequencies(self) -> Array:
        """In Hz."""
        return 1 / self.periods

    @property
    def z_var(self) -> Array | None:
        """(n, 2, 2)."""
        return None if self.z is None else element_variances(self)[:, :4].reshape(-1, 2, 2)

    @property
    def tipper_var(self) -> Array | None:
        """(n, 2)."""
        return None if self.tipper is None else element_variances(self)[:, 4:]

    def _impedance(self) -> Array:
        if self.z is None:
            raise MtsiftError(f"{self.name or 'this station'} has a tipper only, and no impedance")
        return self.z

    @property
    def rho(self) -> Array:
        """Apparent resistivity, ``0.2 T |Z|**2``, in ohm m."""
        return 0.2 * self.periods[:, None, None] * np.abs(self._impedance()) ** 2

    @property
    def phase(self) -> Array:
        """In degrees, from -180 to 180: a half-space has 45 in Zxy and -135 in Zyx."""
        return np.angle(self._impedance(), deg=True)

    def _radial_error(self) -> Array:
        return np.sqrt(element_variances(self)[:, :4].reshape(-1, 2, 2) / 2)

    @property
    def rho_err(self) -> Array:
        """One standard error of `rho`."""
        return 0.4 * self.periods[:, None, None] * np.abs(self._impedance()) * self._radial_error()

    @property
    def phase_err(self) -> Array:
        """One standard error of `phase`, in degrees: it holds 68 % of the phases, however large."""
        return phase_error(np.abs(self._impedance()), self._radial_error())

    @property
    def phase_tensor(self) -> Array:
        """(n, 2, 2), Re(Z)^-1 Im(Z), after Caldwell et al. (2004)."""
        z = self._impedance()
        (a, b), (c, d) = z.real.transpose(1, 2, 0)
        with np.errstate(all="ignore"):
            return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1) @ z.imag

    def rotate(self, angle: float) -> TransferFunction:
        """In turned axes, with the covariance carried along.

        Parameters
        ----------
        angle
            In degrees, clockwise. It adds to any earlier rotation.

        Returns
        -------
        TransferFunction
            With that much more `rotation`.

        Raises
        ------
        MtsiftError
            If Z lacks a row or its diagonal.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.rotate(30).rotate(15).rotation
        45.0
        """
        turn = rotation_matrix(finite(angle, "the angle"))
        if angle == 0:
            return self
        values, covariance = mapped(element_rotation(turn), element_values(self), self.covariance)
        if self.z is not None and np.isnan(values[:, :4]).all():
            raise MtsiftError(
                "cannot rotate an impedance that lacks a row or its diagonal, as when ex or ey gave"
                " no estimate"
            )
        return amended(
            self,
            z=None if self.z is None else values[:, :4].reshape(-1, 2, 2),
            tipper=None if self.tipper is None else values[:, 4:],
            covariance=covariance,
            rotation=self.rotation + angle,
            _notes=rotated_notes(self._notes, angle),
        )

    def keep(self, mask: ArrayLike) -> TransferFunction:
        """With only some bands.

        Parameters
        ----------
        mask
            Shape (n,): a bool for each band, such as `reliable`.

        Returns
        -------
        TransferFunction
            With the bands for which it is true.

        Raises
        ------
        MtsiftError
            If that would leave none.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.keep(tf.periods > 100).periods
        array([1000.])
        """
        chosen = np.asarray(mask)
        if chosen.dtype != bool or chosen.shape != (len(self),):
            raise MtsiftError(
                f"keep takes a bool for each of the {len(self)} bands, such as tf.periods < 100"
            )
        if not chosen.any():
            raise MtsiftError(f"that would keep no band of {self.name or 'this station'}")
        arrays = {
            key: value[chosen] for key, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return amended(
            self,
            **arrays,
            notes=tuple(itertools.compress(self.notes, chosen)),
            coherence={name: row[chosen] for name, row in self.coherence.items()},
            counts={name: row[chosen] for name, row in self.counts.items()},
            usage=self.usage
            and Usage(self.usage.times, self.usage.kept[chosen], self.usage.weights[chosen]),
        )

    def write(self, path: PathLike) -> None:
        """Writes all bands, with their verdicts.

        Parameters
        ----------
        path
            Its ending gives the format: .edi, .zss, .zrr, .zmm, .xml, .csv, or .json, which keeps
            everything.

        Raises
        ------
        MtsiftError
            If the ending is none of those, or the file cannot be written.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.write("site.edi")
        >>> mtsift.read_result("site.edi").periods.round()
        array([  10., 1000.])
        """
        from .._io.results.formats import write_result

        write_result(self, path)

    def to_mt_metadata(self) -> Any:
        """Converts to mt_metadata, which leads on to mtpy and the inversion codes.

        Returns
        -------
        mt_metadata.transfer_functions.TF
            With the impedance, the tipper and their errors.

        Raises
        ------
        MtsiftError
            Without the extra ``mtsift[mt-metadata]``.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.to_mt_metadata().impedance.shape
        (2, 2, 2)
        """
        from .._io.results.mt_metadata_bridge import to_mt_metadata

        return to_mt_metadata(self)

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each period, which is its index.

        It has the columns of the CSV file; the phase tensor's `phi_max`, `phi_min`, `skew` and
        `strike` in degrees, and its `ellipticity`, each with its `_err`; the coherences; and the
        verdicts. The station's name, place and steps are in its `attrs`.

        Returns
        -------
        pandas.DataFrame
            A copy of the values.

        Raises
        ------
        MtsiftError
            Without the extra ``mtsift[tables]``.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.to_dataframe()["rho_xy"].round().tolist()
        [100.0, 100.0]
        """
        from .._io.results.frames import to_dataframe

        return to_dataframe(self)

    def to_xarray(self) -> Any:
        """An xarray Dataset with what `to_dataframe` has, by `period`, `output` and `input`.

        Zxy is `z.sel(output="ex", input="by")`. Each variable has its `units`.

        Returns
        -------
        xarray.Dataset
            A copy of the values.

        Raises
        ------
        MtsiftError
            Without the extra ``mtsift[tables]``.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> round(float(tf.to_xarray().rho.sel(period=10, output="ex", input="by")))
        100
        """
        from .._io.results.frames import to_xarray

        return to_xarray(self)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        truth: TransferFunction | None = None,
        diagonal: bool = False,
        rho_plus: bool = False,
    ) -> Any:
        """Draws the sounding curves. Bands that are not reliable are hollow.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.
        truth
            Another result, to be drawn as lines.
        diagonal
            Whether Zxx and Zyy are drawn beside Zxy and Zyx.
        rho_plus
            Whether each mode's `mtsift.rho_plus` curve is drawn too.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> figure = tf.plot("sounding.png")
        """
        from .._plot.sounding import plot_soundings

        return plot_soundings(
            {self.name: self},
            path,
            instance(truth, TransferFunction, "truth"),
            diagonal=diagonal,
            with_rho_plus=rho_plus,
        )

    def plot_phase_tensor(self, path: PathLike | None = None) -> Any:
        """Draws the phase tensor's ellipses, and its principal phases, skew and strike with their
        errors.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Raises
        ------
        MtsiftError
            Without all four elements of Z.

        References
        ----------
        Caldwell, Bibby and Brown (2004), The magnetotelluric phase tensor.

        Examples
        --------
        >>> import mtsift
        >>> tf = mtsift.SingleSite().fit(mtsift.simulate.survey(samples=2**14).local)
        >>> figure = tf.plot_phase_tensor("tensor.png")
        """
        from .._plot.directions import plot_phase_tensor

        return plot_phase_tensor(self, path)

    def plot_arrows(self, path: PathLike | None = None) -> Any:
        """Draws the induction arrows, north up. The real ones point towards conductors, as
        Parkinson's do.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Raises
        ------
        MtsiftError
            Without a tipper.

        Examples
        --------
        >>> import mtsift
        >>> tf = mtsift.SingleSite().fit(mtsift.simulate.survey(samples=2**14).local)
        >>> figure = tf.plot_arrows("arrows.png")
        """
        from .._plot.directions import plot_arrows

        return plot_arrows(self, path)

    def report(self, path: PathLike, motion: Any = None) -> None:
        """Writes one self-contained HTML page, with the plots, steps, warnings and values.

        Parameters
        ----------
        path
            The file to write.
        motion
            What `motion.diagnose` gave, to be shown too.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.report("site.html")
        """
        from .._plot.report import write_report

        write_report(self, path, motion)

    def plot_usage(self, path: PathLike | None = None) -> Any:
        """Draws the windows that were kept and their robust weights, against time and period.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Raises
        ------
        MtsiftError
            If the result holds no `usage`, as when it was read from an EDI.

        Examples
        --------
        >>> import mtsift
        >>> tf = mtsift.SingleSite().fit(mtsift.simulate.survey(samples=2**14).local)
        >>> figure = tf.plot_usage("usage.png")
        """
        from .._plot.quality import plot_usage

        return plot_usage(self, path)

    def table(self, every: int = 1) -> str:
        """Resistivity, phase and tipper as text.

        The last column marks the bands that are not reliable. Errors are one standard error. A
        tipper's holds for its real and for its imaginary part.

        Parameters
        ----------
        every
            Only every so many periods are listed.

        Returns
        -------
        str
            A heading, and a line for each period.

        Examples
        --------
        >>> import mtsift
        >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
        >>> tf = mtsift.TransferFunction([10, 1000], z)
        >>> tf.table().splitlines()[1].split()[:2]
        ['10', '100']
        """
        every = whole(every, "every")
        columns = period_column(self.periods)
        for label, i, j in (("xy", 0, 1), ("yx", 1, 0)) if self.z is not None else ():
            pairs = zip(self.rho[:, i, j], self.rho_err[:, i, j], strict=True)
            columns[f"rho_{label}/ohm m"] = [
                f"{value:.4g} +- {float(f'{error:.2g}'):<7g}" for value, error in pairs
            ]
            pairs = zip(self.phase[:, i, j], self.phase_err[:, i, j], strict=True)
            columns[f"phase_{label}/deg"] = [
                f"{value:.1f} +- {error:<4.1f}" for value, error in pairs
            ]
        if self.z is None and self.tipper is not None:
            errors = np.sqrt(element_variances(self)[:, 4:] / 2)
            for label, values, own in zip(("Tx", "Ty"), self.tipper.T, errors.T, strict=True):
                columns[f"Re {label}"] = [f"{value:.4f}" for value in values.real]
                columns[f"Im {label}"] = [f"{value:.4f}" for value in values.imag]
                columns[f"error of {label}"] = [f"+- {error:.4f}" for error in own]
        if self.tipper is not None:
            columns["|tipper|"] = [f"{size:.3f}" for size in np.linalg.norm(self.tipper, axis=1)]
        if not self.reliable.all():
            width = max(map(len, self.notes))
            columns["not reliable".ljust(width)] = [note.ljust(width) for note in self.notes]
        return text_table({title: cells[::every] for title, cells in columns.items()})

    def __repr__(self) -> str:
        parts = " and ".join(
            name for name, part in (("Z", self.z), ("tipper", self.tipper)) if part is not None
        )
        turned = f", x at {self.rotation:g} degrees" if self.rotation else ""
        return (
            f"<TransferFunction{self.name and f' {self.name!r}'}: {parts} at {len(self)} periods "
            f"from {self.periods[0]:.4g} to {self.periods[-1]:.5g} s{turned}>"
        )


Result = TypeVar("Result", bound=TransferFunction)


def amended(result: Result, **changes: Any) -> Result:
    """A copy with other values for some attributes."""
    if unknown := set(changes) - set(vars(result)):
        raise AttributeError(f"a result has no {unknown.pop()}")
    changed = object.__new__(type(result))
    vars(changed).update(vars(result) | changes)
    return changed


def with_findings(result: Result, findings: Iterable[Finding]) -> Result:
    """A copy whose steps and warnings are these. A warning that comes twice is kept once."""
    kept = tuple(findings)
    warnings = tuple(dict.fromkeys(_texts(kept, "warning")))
    return amended(result, _findings=kept, steps=_texts(kept, "step"), warnings=warnings)


def _texts(findings: Iterable[Finding], severity: str) -> tuple[str, ...]:
    return tuple(finding.text for finding in findings if finding.severity == severity)


def with_recipe(result: Result, recipe: Any) -> Result:
    return amended(result, _recipe=recipe)


def stored_recipe(result: TransferFunction) -> Mapping[str, Any] | None:
    """Return its recipe as plain values."""
    recipe = result._recipe
    return recipe if recipe is None or isinstance(recipe, Mapping) else recipe.to_dict()


def has_output(result: TransferFunction) -> Array:
    """(n, 3), whether each row of Z and the tipper has a value."""
    is_known = np.isfinite(element_values(result))
    return is_known[:, ::2] | is_known[:, 1::2]


def output_notes(result: TransferFunction) -> Array:
    """(n, 3). A verdict that was given on a whole band, as by hand, holds for all its outputs."""
    notes = result._notes.copy()
    derived = band_notes(notes, has_output(result))
    for band, note in enumerate(result.notes):
        stated = "" if result.reliable[band] else note or "marked by hand"
        if {*flags_in(stated)} != {*flags_in(derived[band])}:
            notes[band] = stated
    return notes


def is_sound(result: TransferFunction) -> Array:
    """(n, 3), whether each row of Z and the tipper is there and reliable."""
    return has_output(result) & (output_notes(result) == "")


def with_notes(result: Result, notes: Array) -> Result:
    """A copy with these notes (n, 3), and the verdicts that follow from them."""
    by_band = band_notes(notes, has_output(result))
    return amended(result, _notes=notes, notes=by_band, reliable=np.array(by_band) == "")


def flagged(result: Result, grounds: Mapping[str, Array]) -> Result:
    """A copy with each flag added where its mask is true, by band or by band and output."""
    return with_notes(result, noted(output_notes(result), grounds))


def reliable_part(result: TransferFunction) -> TransferFunction:
    """For --reliable-only: the bands that have a sound row of Z, with NaN for what is not sound."""
    sound = is_sound(result)
    kept = sound[:, :2].any(axis=1) | result.reliable
    if not kept.any():
        raise MtsiftError(
            f"no band of {result.name or 'this station'} is reliable, so --reliable-only leaves"
            " nothing to write: leave it out to get all bands with their verdicts"
        )
    return blanked(result, ~sound).keep(kept)


def blanked(result: TransferFunction, outputs: Array) -> TransferFunction:
    """A copy with NaN for these rows of Z and the tipper, which are given as (n, 3)."""
    values = np.where(np.repeat(outputs, 2, axis=1), np.nan + 1j * np.nan, element_values(result))
    changed = amended(
        result,
        z=None if result.z is None else values[:, :4].reshape(-1, 2, 2),
        tipper=None if result.tipper is None else values[:, 4:],
    )
    return with_notes(changed, output_notes(result))


def element_values(result: TransferFunction) -> Array:
    """(n, 6) in the order of the covariance, with NaN for what is not there."""
    values = np.full((len(result), 6), np.nan + 1j * np.nan)
    if result.z is not None:
        values[:, :4] = result.z.reshape(-1, 4)
    if result.tipper is not None:
        values[:, 4:] = result.tipper
    return values


def element_variances(result: TransferFunction) -> Array:
    """(n, 6), the variances of `element_values`."""
    diagonal = np.einsum("nii->ni", result.covariance).real
    return np.where(np.isfinite(element_values(result)), diagonal, np.nan)
