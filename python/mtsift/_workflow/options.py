"""The one table of options. It gives the keywords, the flags, the survey keys and their manual.

The steps of the default recipe come in the order of their first rows.
"""

from __future__ import annotations

from argparse import BooleanOptionalAction
from dataclasses import KW_ONLY, dataclass

from .._base import kinds
from .._base.kinds import (
    FLAG,
    NUMBER,
    NUMBERS,
    PERIOD,
    PERIOD_PAIR,
    SPANS,
    TABLE,
    TEXT,
    TEXTS,
    WHOLE,
    Kind,
    by_channel,
    either,
    list_of,
    number_or_text,
)
from .._base.levelling import TILT_KINDS
from .._base.weights import WEIGHTS
from .._results.masking import PARTS
from ..motion._heading import SOURCES
from ..motion._methods import METHODS
from .estimators import ESTIMATORS
from .steps.base import Step
from .steps.borrow import Borrow
from .steps.calibrate import Calibrate
from .steps.channels import Channels
from .steps.clock import Clock, StatedDrift
from .steps.exclude import Exclude
from .steps.filters import Filters
from .steps.motion import Motion
from .steps.orient import Orient
from .steps.periodic import Lines, Pulses, Tides
from .steps.remotes import ChooseRemotes
from .steps.repair import Repair


@dataclass(frozen=True)
class Option:
    """A keyword of `process`, which is a key of a survey file too.

    Attributes:
        group: the heading of its flag in the help. Without one, no flag is made from this row.
        step: the step that it belongs to.
        field: the setting of that step which it gives, if that has another name.
        is_switch: whether False takes its step out of the recipe.
        entry: another option, which is a table, and the key in it that this one gives.
        spelling: its flag, if that is not made of its name.
        negated: whether its flag means False.
    """

    name: str
    kind: Kind
    help: str
    group: str = ""
    _: KW_ONLY
    step: type[Step] | None = None
    field: str = ""
    is_switch: bool = False
    entry: tuple[str, str] | None = None
    spelling: str = ""
    negated: bool = False

    @property
    def flag(self) -> str:
        return self.spelling or f"--{'no-' * self.negated}{self.name.replace('_', '-')}"


def _switch(name: str, step: type[Step], what: str, spelling: str = "") -> Option:
    return Option(
        name, FLAG, what, "cleaning", step=step, is_switch=True, spelling=spelling, negated=True
    )


_EITHER_WAY = Kind(FLAG.name, FLAG.fits, {"action": BooleanOptionalAction})
_ANY = {"type": number_or_text}
_DRIFT = either(NUMBER, Kind('"auto"', lambda value: value == "auto")).parsed(
    **_ANY, metavar="SECONDS|auto"
)
_MASKED = either(PERIOD, Kind("xy, yx or tipper", PARTS.__contains__)).parsed(metavar="PERIOD")
_NAMES = list_of(TEXT).parsed(type=kinds.names, nargs=None, metavar="NAMES")

# fmt: off
_ROWS = (
    Option("azimuths", by_channel(NUMBER), "local directions, in degrees clockwise from north",
           step=Calibrate, spelling="--azimuth"),
    Option("responses", by_channel(NUMBER), "gains that are divided out of local channels",
           step=Calibrate, spelling="--response"),
    Option("drift", _DRIFT,
           "the seconds that the local clock gained; auto finds that and its offset",
           "clock", step=StatedDrift),

    Option("include", SPANS, "use only these times; or from the start, in seconds or as in 6h",
           "selection", step=Exclude, entry=("select", "include")),
    Option("exclude", SPANS, "leave out these times, before any correction",
           "selection", step=Exclude, entry=("select", "exclude")),
    Option("reject", SPANS.parsed(nargs=3, metavar=("PERIOD", "FROM", "TO")),
           "leave out these times for the band at one period alone",
           "selection", entry=("select", "reject")),
    Option("select", either(TEXT, TABLE).parsed(choices=["auto"]),
           "with auto, leave out what is much noisier than the quietest part", "selection"),
    Option("min_coherence", NUMBER.parsed(metavar="SQUARED"), "the least that a window may have",
           "selection", entry=("select", "coherence")),
    Option("max_power", NUMBER.parsed(metavar="TIMES_MEDIAN"), "the most that a window may have",
           "selection", entry=("select", "power")),
    Option("polarisation", either(list_of(NUMBER), TEXT).parsed(**_ANY, metavar="AZIMUTH"),
           "two azimuths of B to leave out between, or auto",
           "selection", entry=("select", "polarisation")),

    Option("magnetic_from", TEXT, "the neighbour whose bx and by serve in place of the site's",
           step=Borrow),
    _switch("check_channels", Channels, "the search for dead, saturated or switched channels"),

    Option("force_lines", FLAG, "find and remove narrow lines, such as the mains",
           "filters", step=Filters, field="lines", spelling="--lines"),
    Option("force_pulses", FLAG, "find and subtract repeating pulses, as of a fence",
           "filters", step=Filters, field="pulses", spelling="--pulses"),
    Option("force_tides", FLAG, "subtract the tides and the harmonics of the day",
           "filters", step=Filters, field="tides", spelling="--tides"),
    Option("despike", FLAG, "remove spikes and steps, with no remote", "filters", step=Filters),
    Option("notch", NUMBERS.parsed(type=kinds.numbers, metavar="HZ[,HZ]"),
           "remove these lines and their harmonics", "filters", step=Filters),
    Option("savgol", list_of(WHOLE), "smooth: WINDOW ORDER, or BEFORE AFTER ORDER",
           "filters", step=Filters),
    Option("ssa", either(TEXT, list_of(WHOLE)).parsed(metavar="N[,N]|auto"),
           "the components to drop; auto chooses by the remote", "filters", step=Filters),
    Option("ssa_window", WHOLE, "the window of SSA, in samples (256)", "filters", step=Filters),
    Option("filter_channels", _NAMES, "those to filter; by default all the fields",
           "filters", step=Filters, field="channels"),

    Option("motion", either(TEXT, FLAG).parsed(choices=(*METHODS, "none")),
           "the correction; by default combined, where there is tilt",
           "motion", step=Motion, field="method"),
    Option("tiltmeter", TABLE, "how the tilt is reported: the next four as one", step=Motion),
    Option("tilt_kind", TEXT.parsed(choices=TILT_KINDS), "what the tilts are; by default dip",
           "motion", entry=("tiltmeter", "kind")),
    Option("tilt_units", TEXT.parsed(metavar="UNITS"), "degrees, radians, mrad, arcmin...",
           "motion", entry=("tiltmeter", "units")),
    Option("tilt_signs", list_of(NUMBER).parsed(type=int, nargs=2, metavar="SIGN"),
           "-1 for a tilt that counts the other way", "motion", entry=("tiltmeter", "signs")),
    Option("tilt_dipoles", _EITHER_WAY,
           "the dipoles tilt with the frame, so level them; by default the errors allow for both",
           "motion", entry=("tiltmeter", "dipoles")),
    Option("noise_references", TEXTS.parsed(action="append", metavar="CHANNEL"),
           "channels such as a current meter, whose noise is taken out of the fields",
           "motion", step=Motion, spelling="--noise-reference"),
    Option("pitch", NUMBER.parsed(metavar="DEGREES"),
           "the fixed dip of x below the horizontal, with no tilt record", "motion", step=Motion),
    Option("roll", NUMBER.parsed(metavar="DEGREES"),
           "the fixed roll about x that takes y down", "motion", step=Motion),
    Option("declination", NUMBER.parsed(metavar="DEGREES"),
           "orient the station by its main field, or without one by the remote's variations",
           "motion", step=Orient),
    Option("heading", NUMBER.parsed(metavar="DEGREES"),
           "the azimuth of the frame's x axis from true north", "motion", step=Orient),
    Option("orient_by", TEXT.parsed(choices=SOURCES),
           "where the heading is to come from, if both could give it", "motion", step=Orient),

    _switch("lines", Lines, "the search for lines, and with it that for tides"),
    _switch("pulses", Pulses, "the search for pulses"),
    _switch("tides", Tides, "the search for tides"),
    _switch("clock", Clock, "the correction of a drift that the remotes show"),
    Option("true_clock", TEXT.parsed(metavar="NAME"),
           "the station whose clock is right; by default the majority's", "cleaning", step=Clock),
    _switch("choose_remotes", ChooseRemotes, "the choice among the remotes", "--all-remotes"),
    Option("repair", _EITHER_WAY,
           "repair spikes and steps; by default at the periods where that does good",
           "cleaning", step=Repair, field="wholly", is_switch=True),
    Option("steps", _NAMES, "just these steps, in this order", "cleaning"),
    Option("check", FLAG, "the search for wrong polarities, gains and clocks", "cleaning",
           negated=True),

    Option("estimator", either(TEXT, TABLE).parsed(choices=ESTIMATORS), "by default adaptive",
           "estimator"),
    Option("sns_mode", TEXT.parsed(choices=("ls-ls", "rr-ls", "rr-rr")),
           "the mode of signal-noise separation, which it implies",
           "estimator", entry=("estimator", "mode")),
    Option("smooth", FLAG, "the smoothing of T in signal-noise separation, which it implies",
           "estimator", entry=("estimator", "smooth"), negated=True),
    Option("weights", TEXT.parsed(choices=WEIGHTS), "the robust weights (bounded)", "estimation"),
    Option("bands", either(NUMBER, TEXT, list_of(NUMBERS)).parsed(**_ANY, metavar="N|FILE"),
           "a number a decade (8), or an EMTF band file", "estimation"),
    Option("band_window", WHOLE, "the samples that a band file's bins are of (128)", "estimation"),
    Option("periods", PERIOD_PAIR.parsed(metavar=("SHORTEST", "LONGEST")),
           "the range, in seconds or as in 100Hz", "estimation"),

    Option("mask", list_of(either(_MASKED, list_of(_MASKED))).parsed(action="append"),
           "leave out the band at one period, or all between two; with xy, yx or tipper, only that",
           "edits"),
    Option("rotate", NUMBER.parsed(metavar="DEGREES"), "turn the result's axes clockwise", "edits"),
    Option("operator", TEXT.parsed(metavar="NAME"), "who recorded it, for the EDI", "edits"),
    Option("project", TEXT.parsed(metavar="NAME"), "the project or prospect, for the EDI", "edits"),
    Option("serials", by_channel(TEXT).parsed(type=kinds.by_name, metavar="NAME=TEXT[,...]"),
           "the serial numbers of the logger and each sensor, as in logger=17,bx=0412", "edits"),

    Option("threads", WHOLE, "by default all cores", "resources"),
    Option("memory_limit", either(TEXT, NUMBER).parsed(metavar="SIZE"),
           "for series and Fourier coefficients, past which those go to disk (512MB)", "resources"),
)
# fmt: on

OPTIONS = {option.name: option for option in _ROWS}
STEPS = {option.step.name: option.step for option in _ROWS if option.step}
