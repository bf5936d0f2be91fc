"""What a column of times means: its unit, its epoch and its zone."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.time import as_time, nanoseconds
from ..._base.types import Array
from ..remarks import Remarks
from .header import Title, seconds_in
from .traces import UNDATED

_DAY = 86400
# By the words in a title: the day number of 1970-01-01, and the numbers that such dates have.
_SERIAL_DATES = {
    r"mjd|modified": (40587, 15_000, 80_000),
    r"\bjd\b|julian": (2440587.5, 2.4e6, 2.5e6),
    r"datenum|matlab": (719529, 6.9e5, 7.7e5),
    r"excel|serial|spreadsheet": (25569, 15_000, 80_000),
}
_ZONE_WORDS = r"local|lokal|ortszeit|\b(?:mes?z|lt|[a-z]{1,3}[sdemt]t|[wce]at|sgt|hkt|brt|msk)\b"
_NO_ZONE_WORDS = r"\b(?:gmt|ut|utc|zulu|z|dt|(?:fir|la|te|ea|we|po|mo|ju|be|li|re)st|set|net|att)\b"
_HOUR = 3600 * 10**9


def from_numbers(
    numbers: Array, title: Title, start: object, remarks: Remarks
) -> tuple[Array, bool]:
    """In nanoseconds, and whether they are a wall clock's, which a zone would shift."""
    if not np.isfinite(numbers).all():
        raise MtsiftError(
            f"data row {np.isnan(numbers).argmax() + 1} has no time: fill it in, or delete the row"
        )
    words = str(title).lower().replace("_", " ")
    unit = seconds_in(title.unit or "") or seconds_in(title.name)
    if since := re.search(r"since (\d{4}-[^)]*)", words):
        epoch = as_time(since[1].upper(), f"the epoch of {title.name}")
        return _nanoseconds(numbers * (unit or 1), title) + nanoseconds(epoch), True
    for pattern, (unix_day, lowest, highest) in _SERIAL_DATES.items():
        # No count of days but these two lies so high.
        evident = unit == _DAY and lowest > 1e5
        if (evident or re.search(pattern, words)) and lowest < numbers[0] < highest:
            remarks.used(f"took {title} as dates, with 1970-01-01 at {unix_day}")
            return _nanoseconds((numbers - unix_day) * _DAY, title), True
    if unit is None and re.search("|".join(_SERIAL_DATES), words):
        unit = _DAY
    size = unit or _usual_unit(numbers, title, remarks)
    if size == _DAY and numbers[0] > 15_000 and start is None and "unix" not in words:
        raise MtsiftError(
            f"{title} = {numbers[0]:.10g} counts days from an epoch that it does not name: call the"
            " column 'Excel date', 'MJD' or 'days since 1970-01-01', or give start="
        )
    seconds = numbers * size
    if seconds[0] > 1e8 and (size != _DAY or "unix" in words):
        remarks.assumed(f"{title} counts from 1970-01-01 in UTC, as Unix time does")
        return _nanoseconds(seconds, title), False
    origin = UNDATED if start is None else as_time(start)
    first = 0 if start is None else seconds.min()
    return _nanoseconds(seconds - first, title) + nanoseconds(origin), False


def _usual_unit(numbers: Array, title: Title, remarks: Remarks) -> float:
    """For a title that names none."""
    unknown = re.sub(r"(?i)utc|gmt|unix|posix|epoch|gps|local|[\W\d_]", "", title.unit or "")
    if unknown or re.search(r"year|yr|month", title.name):
        raise MtsiftError(
            f"{title} is in no unit of time that mtsift knows: call the column 'time (s)', or ms,"
            " min, h or days. To skip it, name it '-' in channels= and give sample_rate="
        )
    step = np.median(np.abs(np.diff(numbers))) if len(numbers) > 1 else 1
    if step < 0.05 and any(low < numbers[0] < high for _, low, high in _SERIAL_DATES.values()):
        raise MtsiftError(
            f"{title.name} = {numbers[0]:.10g} could be a spreadsheet's date or seconds: call the"
            " column 'time (s)', 'Excel date', 'datenum', 'JD' or 'MJD'"
        )
    sizes = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds"}
    size = next((size for size in sizes if numbers[0] * size > 1e8), 1)
    remarks.assumed(f"{title} is in {sizes.get(size, 'seconds')}")
    return size


def _nanoseconds(seconds: Array, title: Title) -> Array:
    if (largest := np.abs(seconds).max()) > 7e9:
        raise MtsiftError(f"{title} reaches {largest:g} s, which is out of range for a time")
    # Past some years, float64 holds no more than microseconds.
    step = 1000 if largest > 1e8 else 1
    return np.rint(seconds * (1e9 / step)).astype(np.int64) * step


def has_zone(stamp: str) -> bool:
    """Whether a time ends in its own."""
    return bool(re.search(r"(?i)(\dz|\b(z|utc?|gmt)|:\d\d(\.\d+)?\s*[+-]\d\d(:?\d\d)?)$", stamp))


def in_utc(times: Array, statements: Sequence[str], remarks: Remarks) -> Array:
    """A wall clock's times in nanoseconds, by what the titles and the heading say of its zone."""
    texts = [text.replace("−", "-").replace("–", "-") for text in statements]
    for text in texts:
        if re.search(r"(?i)\b(gps|tai)\b", text.replace("_", " ")) and "utc" not in text.lower():
            remarks.warn(
                f"its times are called {text!r}, and are taken as UTC. True GPS time is 18 s ahead"
                " of that since 2017: if so, correct it with mtsift.clock.correct"
            )
    offsets = {text: offset for text in texts if (offset := _offset(text)) is not None}
    if len(set(offsets.values())) > 1:
        raise MtsiftError(f"it states several zones ({', '.join(offsets)}): correct it")
    if any(offsets.values()):
        text, offset = offsets.popitem()
        remarks.used(f"moved the times by {-offset:g} h to UTC, by {text!r}")
        return times - round(offset * _HOUR)
    for text in texts:
        if (shifted := _by_place(times, text)) is not None:
            remarks.used(f"moved the times to UTC, by {text!r}")
            return shifted
        words = re.sub(_NO_ZONE_WORDS, "", text.lower().replace("_", " "))
        if not offsets and (re.search(_ZONE_WORDS, words) or re.match(r"zone: .*\w", words)):
            raise MtsiftError(
                f"its times are local ({text!r}): put the offset in the title, as in 'time (UTC+2)'"
            )
    if not offsets and not any(re.search(r"(?i)utc|gmt|\but\b|zulu|\bz\b", t) for t in texts):
        remarks.assumed("the times are in UTC")
    return times


def _offset(text: str) -> float | None:
    """In hours east of Greenwich."""
    number = r"(\d\d?)(?:([.,]\d+)|:?(\d\d))?(?![\d:])"
    match = re.search(rf"(?i)(?:(?:utc|gmt|\but)[\s_]*|\(|^zone: )([+-])\s*{number}", text)
    match = match or re.fullmatch(rf"zone: (){number}\s*h?", text)
    if not match or re.search(r"(?i)etc/gmt", text):
        return None
    hours = float(match[2] + (match[3] or "").replace(",", ".")) + int(match[4] or 0) / 60
    if hours > 15:
        raise MtsiftError(f"{text!r} is no time zone: write it like UTC+2")
    return -hours if match[1] == "-" else hours


def _by_place(times: Array, text: str) -> Array | None:
    """For a zone such as Europe/Berlin, with its summer time."""
    named = re.search(
        r"(?i)\b(africa|america|antarctica|arctic|asia|atlantic|australia|europe|indian|pacific|us|"
        r"canada|etc)/[\w+-]+(/[\w-]+)?",
        text,
    )
    if not named:
        return None
    import zoneinfo

    keys = {key.lower(): key for key in zoneinfo.available_timezones()}
    if named[0].lower() not in keys:
        raise MtsiftError(f"the zone {named[0]} is not known here: write its offset, like UTC+2")
    zone = zoneinfo.ZoneInfo(keys[named[0].lower()])
    # The hour that comes twice in autumn shows as a step back.
    repeated = np.maximum.accumulate(times) > times
    repeated[1:] |= np.maximum.accumulate(times)[:-1] == times[1:]
    quarters, places = np.unique(2 * (times // (_HOUR // 4)) + repeated, return_inverse=True)
    epoch = datetime.datetime(1970, 1, 1)
    moments = (
        (epoch + datetime.timedelta(minutes=15 * (key // 2))).replace(tzinfo=zone, fold=key % 2)
        for key in quarters.tolist()
    )
    offsets = [(moment.utcoffset() or datetime.timedelta()).total_seconds() for moment in moments]
    return times - np.array(offsets, np.int64)[places] * 10**9
