"""From the options, as keywords, to the steps and the estimator of a recipe."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from .._base.errors import MtsiftError, flag, listed, one_of
from .._estimators.base import Estimator
from .._spectral.bands import Bands, named_bands
from .._spectral.selection import Selection
from ..motion import Tiltmeter
from .estimators import ESTIMATORS, Automatic, SupportsFit, require_estimator
from .options import OPTIONS, STEPS
from .steps.base import Step


def nested(given: Mapping[str, Any]) -> dict[str, Any]:
    """Nest flat keys: `tilt_kind` becomes the `kind` of the table `tiltmeter`. None is dropped."""
    for name in set(given) - set(OPTIONS):
        near = difflib.get_close_matches(name, OPTIONS, 1)
        raise MtsiftError(
            f"{name} is none of the keywords of process" + (f": is it {near[0]}?" if near else "")
        )
    given = {name: value for name, value in given.items() if value is not None}
    options = {name: value for name, value in given.items() if not OPTIONS[name].entry}
    for name, value in given.items():
        entry = OPTIONS[name].entry
        if entry is None or (name == "smooth" and value):
            continue
        if name in ("include", "exclude", "reject") and listed(value, name):
            value = value if isinstance(value[0], (list, tuple)) else [value]
        table, key = entry
        held = _as_table(table, options.get(table, "sns" if table == "estimator" else {}))
        value = "auto" if name == "polarisation" and value == ["auto"] else value
        options[table] = (
            {**held, key: value} if isinstance(held, dict) else replace(held, **{key: value})
        )
    return options


def _as_table(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if name == "estimator":
        return {"name": value}
    return {one_of(value, ["auto"], f"{name}, if not a table,"): True}


def _built(kind: type, value: Any, what: str) -> Any:
    try:
        return kind(**value) if isinstance(value, Mapping) else value
    except TypeError as error:
        raise MtsiftError(f"{what}: {error}") from None


def tiltmeter_of(options: Mapping[str, Any]) -> Tiltmeter | None:
    return _built(Tiltmeter, options.get("tiltmeter"), "tiltmeter")


def estimator_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those settings of an `Estimator` that the nested options give."""
    settings = {item.name: options[item.name] for item in fields(Estimator) if item.name in options}
    if "select" in settings:
        settings["select"] = _built(Selection, settings["select"], "select")
    if "periods" in options or "band_window" in options:
        bands = named_bands(*map(options.get, ("bands", "band_window", "periods")))
        settings["bands"] = None if bands == Bands() else bands
    return settings


def steps_and_estimator(options: Mapping[str, Any]) -> tuple[list[Step], SupportsFit]:
    """Build them from the nested options."""
    settings = estimator_settings(options)
    estimator = options.get("estimator", Automatic())
    if isinstance(estimator, (str, Mapping)):
        table = dict(_as_table("estimator", estimator))
        kind = ESTIMATORS[one_of(table.pop("name", ""), ESTIMATORS, "estimator")]
        if "mode" in table and kind is not ESTIMATORS["sns"]:
            raise MtsiftError("sns_mode= is a setting of estimator='sns' alone")
        estimator = _built(kind, table, "estimator")
    require_estimator(estimator, repr(estimator))

    # The times go to the step that makes gaps of them, and so reach every estimator.
    select = settings.get("select", getattr(estimator, "select", None))
    values = {**options, "tiltmeter": tiltmeter_of(options)}
    if isinstance(select, Selection):
        values |= {"include": select.include, "exclude": select.exclude}
        rest = replace(select, include=(), exclude=())
        settings["select"] = None if rest == Selection() else rest
    if isinstance(estimator, Estimator):
        estimator = replace(estimator, **settings)
    elif idle := [key for key in ("weights", "bands", "select") if settings.get(key) is not None]:
        raise MtsiftError(
            f"{idle[0]}= cannot reach {type(estimator).__name__}, which is no Estimator: derive it"
            " from that, or give it its settings yourself"
        )
    return _steps(values), estimator


def _steps(options: dict[str, Any]) -> list[Step]:
    if options.get("tides") is True:  # as a key, it has always asked for the filter
        options["force_tides"] = True
    if "lines" in options:
        options.setdefault("tides", options["lines"])
    steps, default = {}, []
    for name, kind in STEPS.items():
        rows = [o for o in OPTIONS.values() if o.step is kind and options.get(o.name) is not None]
        settings = {o.field or o.name: options[o.name] for o in rows if o.field or not o.is_switch}
        steps[name] = kind(**settings)
        is_off = any(
            option.is_switch and not flag(options[option.name], option.name) for option in rows
        )
        if (kind.by_default or rows) and not is_off:
            default.append(name)
    names = [
        one_of(name, STEPS, "a step") for name in listed(options.get("steps", default), "steps")
    ]
    if idle := [name for name in steps if name not in names and steps[name] != STEPS[name]()]:
        raise MtsiftError(f"the step {idle[0]} has settings, and is not among steps=: add it")
    return [steps[name] for name in names]
