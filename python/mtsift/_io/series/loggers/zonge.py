"""Zonge's Z3D: pages of text, and then one channel's counts with a GPS stamp for each second."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...._base.blocks import blocks
from ...._base.channels import ELECTRIC, MAGNETIC, channel_name
from ...._base.errors import MtsiftError, positive
from ...._base.time import from_gps
from ...._base.types import Array
from ...._series.response import Response
from ...._series.run import Channel
from ...files import Source, decode, read_text, reading
from ...position import metres_of, position_or_none
from ...remarks import Remarks
from ..response_file import coil_response, response_from
from ..traces import Content, Options, Trace
from . import through_mt_io
from .losses import LoggedContent
from .nearby import has_own_coil, nearby, through_coil, wanting
from .records import Packing, RecordSamples, stretches, written_size

_PAGE = 512
_STAMP_WORDS = 16
_STAMP_MARK = (2**31 - 1, -(2**31))
_TICKS = 1024  # of a stamp's time, in a second
_WEEK = 604_800
_FIRST_WEEK = 315_964_800  # 1980-01-06, in seconds since 1970
# The converter spans 2.048 V to each side.
_VOLTS_A_COUNT = 2.048 / 2**31
_NUMBER = r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*"


@dataclass(frozen=True)
class _Pages:
    """`stated` has its keys in lower case, without blanks and dots."""

    end: int
    text: str
    stated: Mapping[str, str]

    def number(self, *keys: str) -> float | None:
        return next((float(self.stated[key]) for key in keys if self.stated.get(key)), None)


def _pages(path: Path) -> _Pages:
    texts: list[str] = []
    with path.open("rb") as file:
        while (page := file.read(_PAGE)) and (
            len(texts) < 2 or re.search(rb"(?i)metadata|caldata", page[:128])
        ):
            texts.append(decode(page.split(b"\0")[0] if len(texts) > 1 else page).lower())
    # A table may go on from one page to the next.
    text = re.sub(
        r"[^\n|]*metadata record\s*", "", "\n".join(page.strip("\0 \n") for page in texts)
    )
    stated: dict[str, str] = {}
    for entry in re.split(r"[|\n\0]", text):
        if pair := re.match(r"([^=,]+)[=,](.*)", entry):
            stated.setdefault(re.sub(r"[ ./]", "", pair[1]), pair[2].strip())
    return _Pages(_PAGE * len(texts), text, stated)


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    pages = _pages(path)
    stated = pages.stated
    if "adrate" not in stated:  # the first firmware's layout
        return _read_early(source, pages, options)
    if not stated.get("chcmp"):
        raise MtsiftError("its metadata lack CH.CMP, which says what channel it is")
    name = channel_name(stated["chcmp"])
    rate = round(positive(pages.number("adrate"), "its A/D rate"))
    station = stated.get("rxstn") or stated.get("chstn", "")
    if "linename" in stated and "rxxyz0" in stated:
        station = stated["linename"] + stated["rxxyz0"].split(":")[0]
    latitude, longitude = (math.degrees(pages.number(key) or 0) for key in ("lat", "long"))
    position = position_or_none(latitude, longitude, pages.number("alt"))
    # Each channel has a board and a card of its own, which start and stop a little apart.
    content = LoggedContent([], station, position, slack=2.5)

    azimuth = None if name == "bz" else _azimuth(name, pages)
    response = Response(_counts_a_volt(pages, rate, content.remarks))
    channel = Channel(np.empty(0), azimuth=azimuth, response=response, units="V")
    if name in MAGNETIC:
        channel = _with_coil(name, channel, path, pages, options, content)
    tilt = _tilt(pages, content.remarks) if name == "bz" else 0
    length = _dipole(pages) if name in ELECTRIC else None
    packing = Packing(4 * (_STAMP_WORDS + rate), rate, 4 * _STAMP_WORDS, 4, width=4)
    for offset, count, second in _seconds(path, pages, rate, content):
        own = replace(channel, samples=RecordSamples(path, offset, count, packing))
        content.traces.append(Trace(name, own, rate, from_gps(second), tilt=tilt, dipole=length))
    return content


def _read_early(source: Source, pages: _Pages, options: Options) -> Content:
    if not re.search(r"gps brd|buildnum", pages.text):
        raise MtsiftError("it lacks the header of a Z3D file")
    content = through_mt_io.read(source, options)
    if any(trace.channel.response.stages for trace in content.traces):
        content.remarks.warn(
            f"{source.name} is of an early firmware, and is read by mt-io, which takes a coil's"
            " frequencies as rad/s where the maker has Hz: check the response with mtsift info"
        )
    return content


def _azimuth(name: str, pages: _Pages) -> float | None:
    azimuth = pages.number("chazimuth", f"rx{name[-1]}azimuth")
    if azimuth is None and name[-1] == "y" and (of_x := pages.number("rxxazimuth")) is not None:
        return of_x + (-90 if pages.stated.get("rxzpositive") == "up" else 90)
    return azimuth


def _tilt(pages: _Pages, remarks: Remarks) -> float:
    """Of the vertical coil, whose CH.AZIMUTH is its inclination, positive down."""
    inclination = ((pages.number("chazimuth") or 0) + 180) % 360 - 180
    if abs(inclination) not in (0, 90):
        remarks.warn(
            f"bz has a stated inclination of {inclination:g} degrees towards no stated side, and is"
            " taken as upright: if it leaned, the tipper is off"
        )
    if inclination:
        return math.copysign(90, inclination)
    if "rxzpositive" in pages.stated:
        return -90 if pages.stated["rxzpositive"] == "up" else 90
    x, y = pages.number("rxxazimuth"), pages.number("rxyazimuth")
    if x is not None and y is not None and round(y - x) % 360 == 270:
        remarks.assumed("bz points up, since the layout's y is anticlockwise from its x")
        return -90
    return 90


def _dipole(pages: _Pages) -> float | None:
    length = pages.number("chlength", "chvarasp")
    spacing = (pages.number("rxaspace") or 100) / (pages.number("rxsspace") or 1)
    for key, scale in (("choffsetxyz", 1), ("chxyz", spacing)):
        ends = [pages.stated.get(f"{key}{end}") for end in "12"]
        if not length and ends[0] and ends[1]:
            length = scale * math.dist(*(list(map(float, str(end).split(":"))) for end in ends))
    return metres_of(str(length), pages.stated.get("unitlength", "m")) if length else None


def _counts_a_volt(pages: _Pages, rate: int, remarks: Remarks) -> float:
    gain = pages.number("adgain") or 1
    volts = pages.number("chfactor") or _VOLTS_A_COUNT
    if gain != 1:
        remarks.used(f"divided by the stated A/D gain of {gain:g}")
    if (
        int(pages.stated.get("attenchannelsmask", "0"), 16)
        >> round(pages.number("channel") or 1) - 1
        & 1
    ):
        remarks.warn("an attenuator was on, and is not allowed for: give its gain with --response")
    # Rows of frequency, the rate's code, amplitude and phase. The phase is a delay that all share.
    code = round(math.log2(rate / 256))
    rows = re.findall(":".join([_NUMBER] * 4), "".join(re.findall(r"cal\.brd,([^|]*)", pages.text)))
    own = [(float(row[0]), float(row[2])) for row in rows if float(row[1]) == code]
    board = min(own)[1] if own and 0.8 < min(own)[1] < 1.2 else 1
    if "cal.brd" in pages.text or "cal.sys" in pages.text:
        taken = "only the gain" if board != 1 else "nothing"
        remarks.used(f"took {taken} from the board's calibration, whose filter is in E and B alike")
    if pages.stated.get("chcres"):
        remarks.used("made no correction for the electrodes' stated contact resistance")
    # A stated factor that is this much smaller has the gain in it.
    has_gain = gain != 1 and abs(volts * gain / _VOLTS_A_COUNT - 1) < 0.1
    return board * (1 if has_gain else gain) / volts


def _with_coil(
    name: str, channel: Channel, path: Path, pages: _Pages, options: Options, content: Content
) -> Channel:
    """The file's table has rows of Hz, mV/nT and milliradians."""
    number = re.match(r"\d*", pages.stated.get("calant") or pages.stated.get("chnumber", ""))
    serial = number[0] if number else ""
    table = "".join(re.findall(r"(?s)cal\.ant\s*=\s*\d+\s*,([\d\s.,:|e+-]*)", pages.text)[:1])
    rows = np.array(re.findall(":".join([_NUMBER] * 3), table), float)
    coil = None
    if not has_own_coil(name, options):
        if options.calibration or not rows.size:
            coil = _coil_nearby(serial, path, options, content)
        if not coil and rows.size:
            coil = coil_response(rows[:, 0], rows[:, 1] * np.exp(1e-3j * rows[:, 2]))
    if coil:
        return through_coil(channel, coil)
    wanted = f"amtant.cal with the coil {serial}, or its table as {serial or 'SERIAL'}.csv"
    return wanting(name, channel, "V", wanted, options, content.remarks)


def _coil_nearby(serial: str, path: Path, options: Options, content: Content) -> Response | None:
    for file in nearby(path, [".cal", ".csv"], options):
        coil = None
        if file.suffix.lower() == ".cal":
            coil = _in_antenna_table(file, serial)
        elif file.stem == serial:
            coil = response_from(file, None, None, content.remarks)
        if coil:
            content.remarks.used(f"took the coil {serial} from {file.name}")
            content.heeded = ["calibration"]
            return replace(coil, unit=coil.unit or "mV")
    return None


def _in_antenna_table(path: Path, serial: str) -> Response | None:
    """Under each base frequency, a coil's row has mV/nT and milliradians at 6 and 8 times that."""
    frequencies = []
    values = []
    base = math.nan
    with reading(path):
        for words in map(str.split, read_text(path).lower().split("\n")):
            if len(words) >= 3 and "antenna" in "".join(words):
                base = float(words[2])
            elif len(words) >= 5 and words[0] == serial:
                frequencies += [6 * base, 8 * base]
                values += [float(words[i]) * np.exp(1e-3j * float(words[i + 1])) for i in (1, 3)]
        if not values:
            return None
        return coil_response(np.array(frequencies), np.array(values), f"{serial} in {path.name}")


def _stamps(path: Path, start: int, end: int) -> tuple[Array, Array]:
    """Their places in the file, in words of four bytes, and their times in ticks."""
    places, ticks = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for first, last in blocks((end - start) // 4, 2**21):
        words = np.fromfile(path, "<i4", last - first + 2, offset=start + 4 * first)
        found = np.flatnonzero(words[:-2] == _STAMP_MARK[0])
        found = found[words[found + 1] == _STAMP_MARK[1]]
        places.append(start // 4 + first + found)
        ticks.append(words[found + 2].astype(np.int64))
    return np.concatenate(places), np.concatenate(ticks)


def _seconds(
    path: Path, pages: _Pages, rate: int, content: LoggedContent
) -> list[tuple[int, int, int]]:
    """For each stretch of whole seconds: its first byte, their count, and its GPS time."""
    end = written_size(path, pages.end, content)
    places, ticks = _stamps(path, pages.end, end)
    remarks = content.remarks
    if not places.size:
        raise MtsiftError("it holds no GPS stamp, so its samples have no time")
    seconds = np.unwrap(np.rint(ticks / _TICKS), period=_WEEK).astype(np.int64)
    lengths = np.diff(places, append=end // 4) - _STAMP_WORDS
    whole = lengths == rate
    whole[-1] = lengths[-1] >= rate
    # A stamp with the wrong time fits neither of its neighbours.
    follows = np.diff(seconds) == 1
    whole &= np.append(follows, False) | np.append(False, follows)
    # The converter is still settling in the first two seconds.
    whole[:2] = False
    if lost := int((~whole[2:-1]).sum()):
        remarks.used(f"made gaps of {lost} s in {path.name} whose samples do not fit their stamps")
    week = round(positive(pages.number("gpsweek"), "its GPS week"))
    origin = _FIRST_WEEK + week * _WEEK
    if planned := pages.stated.get("scheduledate"):
        # The week may have turned between the header and the first stamp.
        moment = np.datetime64(f"{planned}T{pages.stated['scheduletime']}", "s").astype(np.int64)
        origin += _WEEK * (abs(origin + _WEEK + int(seconds[0]) - int(moment)) < 3600)
    remarks.used("moved the times from GPS time to UTC")
    return [
        (4 * int(places[first]), count, origin + int(seconds[first]))
        for first, count in stretches(seconds, whole)
    ]
