"""`Recipe`: the steps and the estimator of `process`, to be printed, changed and replayed."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .._base.errors import MtsiftError, finite, flag, listed, one_of, warn_of, whole
from .._base.time import iso
from .._results.findings import Finding
from .._results.header import STATED, checked_header, updated_header
from .._results.masking import Mask, checked_mask, masked
from .._results.transfer_function import TransferFunction, amended, with_findings, with_recipe
from .._series.recording import Recording, require_recording
from .._spectral.transformation import SharedSpectra
from . import stored
from .chain import Cleaned, Estimate, clean, estimate
from .context import Context
from .estimators import Automatic, SupportsFit, require_estimator
from .keywords import nested, steps_and_estimator
from .options import STEPS
from .stations import Stations, stations_of
from .steps.base import Step, UserStep, frozen

StepLike = str | Step | Callable[[Recording], Recording]


@dataclass(frozen=True, repr=False)
class Recipe:
    """Steps that correct the stations, and the estimator that follows them. It never changes.

    `process` runs `Recipe.default`, and each result has its own as `recipe`.

    Parameters
    ----------
    steps
        In order. Each is the name of one of mtsift's, a step of another recipe, or a function from
        the local `Recording` to a corrected one. Each step of a recipe has a `name`.
    estimator
        Any object with ``fit(spectra)``. By default it is chosen as `process` does.
    check
        Whether to look for reversed or swapped channels, and wrong gains, clocks and units.
    window, taper
        As for `Spectra`.
    mask, rotate
        The bands to leave out of the result, each a period or a pair, and perhaps "xy", "yx" or
        "tipper" for that part alone; and the degrees to turn it before that.
    header
        Entries for the result's `header`, such as its "operator".
    threads, memory_limit
        For any run that is given none. They are not stored, since no result depends on them.
    inputs
        In a result's recipe, the name, samples, start and end of each station that it was run on.
    fitted
        In a result's recipe, what took a pass over those stations to fit: slips, ranges, the
        filters of the motion, and the tides. It serves only the same stations again.

    Examples
    --------
    >>> import mtsift
    >>> mtsift.Recipe(["lines", mtsift.filters.despike], mtsift.SingleSite(), check=False)
    Lines() > despike > SingleSite()
    """

    steps: Sequence[Any]
    estimator: SupportsFit = field(default_factory=Automatic)
    _: KW_ONLY
    check: bool = True
    window: int = 128
    taper: str = "hann"
    mask: Mask = ()
    rotate: float = 0.0
    threads: int | None = None
    memory_limit: float | str | None = None
    inputs: Sequence[Mapping[str, Any]] = ()
    fitted: Mapping[str, Any] = field(default_factory=dict, compare=False)
    header: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        require_estimator(self.estimator, repr(self.estimator))
        checked = {
            "steps": tuple(map(_as_step, listed(self.steps, "steps"))),
            "check": flag(self.check, "check"),
            "window": whole(self.window, "window", 32, 65536),
            "taper": one_of(self.taper, ("hann", "slepian"), "taper"),
            "mask": frozen(checked_mask(self.mask)),
            "rotate": finite(self.rotate, "rotate"),
            "inputs": tuple(self.inputs),
            "header": checked_header(self.header),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def default(cls, **options: Any) -> Recipe:
        """The recipe that `process` runs.

        Parameters
        ----------
        **options
            Any keywords of `process`.

        Returns
        -------
        Recipe
            With its automatic choices still open.

        Examples
        --------
        >>> import mtsift
        >>> [step.name for step in mtsift.Recipe.default(pulses=False, declination=2).steps]
        ['exclude', 'channels', 'motion', 'orient', 'lines', 'tides', 'clock', 'remotes', 'repair']
        """
        options = nested(options)
        steps, estimator = steps_and_estimator(options)
        rest: dict[str, Any] = {
            key: options[key] for key in ("check", "mask", "rotate") if key in options
        }
        for key in ("threads", "memory_limit"):
            rest[key] = options.get(key, getattr(estimator, key, None))
        header = {key: options[key] for key in STATED if key in options}
        return cls(steps, estimator, header=header, **rest)

    def without(self, *names: str) -> Recipe:
        """Leave steps out.

        Parameters
        ----------
        *names
            Those of the steps.

        Returns
        -------
        Recipe
            A new one.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.Recipe(["lines", "pulses"]).without("lines").steps
        (Pulses(),)
        """
        for name in names:
            self._place(name)
        return dataclasses.replace(self, steps=[s for s in self.steps if s.name not in names])

    def insert(self, step: StepLike, before: str = "estimator") -> Recipe:
        """Add a step.

        Parameters
        ----------
        step
            A function from the local `Recording` to a corrected one, or the name of a step.
        before
            The name of the step that is to follow it. By default it comes last.

        Returns
        -------
        Recipe
            A new one.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.Recipe(["lines"]).insert(mtsift.filters.despike, before="lines").steps
        (despike, Lines())
        """
        place = len(self.steps) if before == "estimator" else self._place(before)
        return dataclasses.replace(self, steps=[*self.steps[:place], step, *self.steps[place:]])

    def replace(self, name: str, step: Any = None, **settings: Any) -> Recipe:
        """Put another step in the place of one, or change its settings.

        Parameters
        ----------
        name
            That of a step, or "estimator".
        step
            As for `insert`, or an estimator.
        **settings
            New values for those that the recipe prints. None leaves a choice to the step again.

        Returns
        -------
        Recipe
            A new one.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.Recipe(["clock"]).replace("clock", drift=4.0).steps
        (Clock(drift=4.0),)
        """
        steps = list(self.steps)
        if name == "estimator":
            return dataclasses.replace(self, estimator=_changed(step or self.estimator, settings))
        place = self._place(name)
        steps[place] = _changed(steps[place] if step is None else _as_step(step), settings)
        return dataclasses.replace(self, steps=steps)

    def _place(self, name: str) -> int:
        names = [step.name for step in self.steps]
        return names.index(one_of(name, names, "the name of a step"))

    def clean(
        self,
        local: Recording,
        *remotes: Recording,
        threads: int | None = None,
        memory_limit: float | str | None = None,
    ) -> Stations:
        """Take the steps, and stop before the estimator.

        Parameters
        ----------
        local, *remotes
            As for `process`. They are not changed.
        threads, memory_limit
            As for any `Estimator`.

        Returns
        -------
        Stations
            Corrected, and without the remotes that were left out. The local one's `steps` and
            `warnings` hold all that was found.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("pipeline", samples=2**15)
        >>> stations = mtsift.Recipe.default().clean(case.local, case.remotes[0])
        >>> tf = mtsift.RemoteReference().fit(*stations)
        """
        given = [local, *remotes]
        cleaned = cleaned_by(self, given, threads=threads, memory_limit=memory_limit)
        stations = cleaned.with_findings()
        warn_of(stations.local.warnings, known=warnings_of(given))
        return stations

    def run(
        self,
        local: Recording,
        *remotes: Recording,
        threads: int | None = None,
        memory_limit: float | str | None = None,
    ) -> TransferFunction:
        """Take the steps, estimate and check.

        Parameters
        ----------
        local, *remotes
            As for `process`. They are not changed.
        threads, memory_limit
            As for any `Estimator`.

        Returns
        -------
        TransferFunction
            As from `process`. Its `recipe` gives the same bits again from the same stations.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> tf = mtsift.Recipe.default().run(case.local, *case.remotes)
        >>> bool((tf.recipe.run(case.local, *case.remotes).z == tf.z).all())
        True
        """
        given = [local, *remotes]
        cleaned = cleaned_by(self, given, threads=threads, memory_limit=memory_limit)
        result = edited(estimated_by(self, cleaned).result, self)
        warn_of(result.warnings, known=warnings_of(given))
        return result

    def to_dict(self) -> dict[str, Any]:
        """The recipe as plain values. Of a user's function or estimator it keeps only the name.

        Returns
        -------
        dict
            For JSON, and for `from_dict`.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.Recipe(["lines"]).to_dict()["steps"]
        [{'name': 'lines'}]
        """
        return {
            "steps": list(map(stored.plain_step, self.steps)),
            "estimator": stored.plain_estimator(self.estimator),
            **{key: stored.plain(getattr(self, key)) for key in _STORED},
            **({"fitted": copy.deepcopy(dict(self.fitted))} if self.fitted else {}),
            **({"header": checked_header(self.header)} if self.header else {}),
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Recipe:
        """A recipe from what `to_dict` gave. It imports nothing that is named there.

        Parameters
        ----------
        values
            As from `to_dict`.

        Returns
        -------
        Recipe
            A user's function or estimator must be given to it again, with `replace`.

        Examples
        --------
        >>> import mtsift
        >>> recipe = mtsift.Recipe.default(declination=3)
        >>> mtsift.Recipe.from_dict(recipe.to_dict()) == recipe
        True
        """
        try:
            return cls(
                list(map(stored.revived_step, values["steps"])),
                stored.revived_estimator(values["estimator"]),
                **{key: stored.revived(values[key]) for key in _STORED if key in values},
                fitted=dict(values.get("fitted", {})),
                header=values.get("header", {}),
            )
        except (KeyError, TypeError) as error:
            raise MtsiftError(f"that is no recipe of this mtsift ({error!r}): upgrade it") from None

    def __repr__(self) -> str:
        estimator = repr(self.estimator)
        parts = [*map(repr, self.steps)]
        parts += [type(self.estimator).__name__ if estimator.startswith("<") else estimator]
        parts += ["checks"] * self.check + [f"mask {self.mask}"] * bool(self.mask)
        parts += [f"rotate {self.rotate:g}"] * bool(self.rotate)
        return " > ".join(parts)


_STORED = ("check", "window", "taper", "mask", "rotate", "inputs")


def _as_step(step: Any) -> Step:
    if isinstance(step, str):
        return STEPS[one_of(step, STEPS, "a step")]()
    if isinstance(step, Step):
        return step
    if isinstance(step, type) or not callable(step):
        raise MtsiftError(f"a step is a name or a function of a Recording, not {step!r}")
    function = getattr(step, "func", step)  # as of functools.partial
    return UserStep(getattr(function, "__name__", type(function).__name__), step)


def _changed(holder: Any, settings: Mapping[str, Any]) -> Any:
    try:
        return dataclasses.replace(holder, **settings) if settings else holder
    except TypeError:
        raise MtsiftError(f"{holder!r} does not have all of the settings {[*settings]}") from None


def as_recipe(value: Recipe | Mapping[str, Any] | None) -> Recipe | None:
    return Recipe.from_dict(value) if isinstance(value, Mapping) else value


def warnings_of(stations: Sequence[Recording]) -> set[str]:
    return {message for station in stations for message in station.warnings}


def cleaned_by(
    recipe: Recipe,
    stations: Sequence[Recording],
    *,
    threads: int | None = None,
    memory_limit: float | str | None = None,
    shared: SharedSpectra | None = None,
) -> Cleaned:
    """As `Recipe.clean`, with no warning issued, and with the work that an estimate can reuse."""
    given = stations_of([require_recording(station, "a station") for station in stations])
    context = Context(
        [recipe.estimator],
        recipe.window,
        recipe.taper,
        recipe.threads if threads is None else threads,
        recipe.memory_limit if memory_limit is None else memory_limit,
        shared,
        recipe.fitted,
    )
    return clean(recipe.steps, given, context)


def estimated_by(recipe: Recipe, cleaned: Cleaned) -> Estimate:
    """Fit and check as the recipe says. The result is not yet masked or turned."""
    done = estimate(cleaned, recipe.estimator, recipe.check)
    result, inputs = done.result, tuple(map(_described, cleaned.given))
    if recipe.inputs and recipe.inputs != inputs:
        text = (
            "the choices in this recipe, such as a clock's drift, were made for other stations:"
            " Recipe.default makes them anew"
        )
        result = with_findings(result, [*result.findings, Finding("other_inputs", "warning", text)])
    filled = dataclasses.replace(
        recipe,
        steps=cleaned.steps,
        estimator=done.estimator,
        inputs=inputs,
        fitted=cleaned.context.fitted,
    )
    return dataclasses.replace(done, result=with_recipe(result, filled))


def edited(result: TransferFunction, recipe: Recipe) -> TransferFunction:
    described = amended(result, header=updated_header(result.header, recipe.header))
    return masked(described.rotate(recipe.rotate), recipe.mask)


def _described(station: Recording) -> dict[str, Any]:
    span = [time if time is None else iso(time) for time in (station.start, station.end)]
    return {
        "name": station.name,
        "samples": sum(map(len, station.runs)),
        "start": span[0],
        "end": span[1],
    }
