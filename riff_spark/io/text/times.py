"""Dates and times as people write them: ISO, 1/2/15 18:47, 31.12.2025, 3 Mar 2025 6:05 PM, with or without a zone."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import MICROS_PER_DAY
from riff_spark.columns import DateOrder
from riff_spark.io.text.cleaning import try_cast

NAIVE, INSTANT = pa.timestamp("us"), pa.timestamp("us", "UTC")
MAY_BE_TIME = (
    r"^[0-9]{1,4}(?:[-/.年] ?[0-9]{1,2}[-/.月] ?|[-/ ]?[A-Za-z]{3,9}[-/ ]?)[0-9]|^[0-9]{8}[T ][0-9]"
    r"|^[A-Za-z]{3,9},? +(?:[A-Za-z]{3,9} +[0-9]|[0-9]{1,2}(?:,? +[0-9]|[-/. ]))"
)
# To a person, whether or not it can be read: anything with a clock, 3. Dez. 2025, 8.1.25.
LOOKS_LIKE_TIME = (
    r"(?:^|[ T])[0-2]?\d:[0-5]\d(?:$|\D)|^\d\d?[-. ]+[^-. \d]{3,10}[-. ]+\d{2,4}$|^[0-3]?\d\.[01]?\d\.\d\d$"
)
DOTTED = r"^[0-9]{1,2}\."
OFFSET = r":[0-9]{2}.*[-+][0:]*[1-9]"  # from UTC, other than zero
# A spreadsheet's time: days since 30 December 1899, here from 1982 to 2064.
SERIAL, SERIAL_DAYS = r"^[3-5][0-9]{4}(?:[.,][0-9]+)?$", (30_000, 60_000)
_SERIAL_OF_1970 = 25_569

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR = r"(?:\d{4}|\d\d)"
_DATES = [
    r"\d{4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d?",
    rf"\d\d?(?:-\d\d?-|/\d\d?/){_YEAR}",
    r"\d\d?\.\d\d?\.\d{4}|\d\d\.\d\d\.\d\d",  # but not 1.2.10, which is a version
    rf"\d\d?[-/ ]?{_MONTH}[-/ ]?{_YEAR}",
    rf"{_MONTH} \d\d?,? \d{{4}}",
]
_CLOCK = (
    r"(?:(?:T|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    "[ \u202f]?(?P<half>[ap]m)? ?"
    r"(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?"
)
_SHAPE = f"(?i)^(?:{'|'.join(_DATES)}){_CLOCK}$"
_PARTS = rf"(?i)^(?P<a>\d+|[a-z]+)[-/. ]?(?P<b>\d+|[a-z]+)[-/., ]*(?P<c>\d+){_CLOCK}$"
_FIRST_YEAR_OF_TWO_DIGITS = 1969  # as in POSIX
# Rarer spellings, each rewritten as one of _SHAPE.
_RESPELLINGS = {
    "[ \u00a0\u202f]+": " ",
    r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ": "",
    r"^([A-Za-z]{3} \d\d?) ([\d:]{8}(?: UTC| GMT| [-+]\d{4})?) (\d{4})$": r"\1 \3 \2",  # Unix
    r"^(\d{4})(\d\d)(\d\d)[T ](\d\d):?(\d\d):?(\d\d)": r"\1-\2-\3 \4:\5:\6",
    r"^(\d{4})年(\d\d?)月(\d\d?)日": r"\1-\2-\3",
    r"^(\d\d?)\. (\d\d?)\. ": r"\1.\2.",
    r"(\d)[ -](\d\d?)\.(\d\d)\.(\d\d)": r"\1 \2:\3:\4",  # Oracle and Db2
    r"(\d \d\d?)\.(\d\d)$": r"\1:\2",
    r"(?i)([ap])\.m\.": r"\1m",
    r"(Z|[-+]\d\d:\d\d)\[[^\]]+\]$": r"\1",  # Java
}

_Integers = NDArray[np.int64]
_Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Moments:
    micros: _Integers  # since 1970: in UTC where `zoned`, else on the wall clock
    valid: _Mask
    zoned: _Mask
    has_clock: _Mask

    def late_in_month(self) -> _Mask:
        """Where the day could not be a month."""
        days = (self.micros // MICROS_PER_DAY).astype("datetime64[D]")
        return self.valid & ((days - days.astype("datetime64[M]")).astype(np.int64) >= len(_MONTHS))


def plain_moments(cells: pa.Array) -> Moments | None:
    """The quick way, for ISO text that is all with or all without a zone."""
    for kind in (NAIVE, INSTANT):
        if (times := try_cast(cells, kind)) is not None:
            valid, lengths = _mask(cells.is_valid()), pc.binary_length(cells).fill_null(0).to_numpy()
            micros = times.cast(pa.int64()).fill_null(0).to_numpy()
            return Moments(micros, valid, valid & (kind == INSTANT), lengths > len("2025-12-31"))
    return None


def without_serials(cells: pa.Array) -> pa.Array:
    """Each serial number as ISO text. Spreadsheets print too few decimals for anything finer than seconds."""
    is_serial = pc.match_substring_regex(cells, SERIAL)
    days = pc.replace_substring(pc.if_else(is_serial, cells, None), ",", ".").cast(pa.float64())
    seconds = pc.round(pc.multiply(pc.subtract(days, _SERIAL_OF_1970), 86_400)).cast(pa.int64())
    written = pc.replace_substring(seconds.cast(pa.timestamp("s")).cast(pa.string()), " 00:00:00", "")
    return pc.if_else(is_serial, written, cells)


class WrittenTimes:
    """Cells taken apart once, so that each order of day, month and year can be tried."""

    def __init__(self, cells: pa.Array) -> None:
        parts = pc.extract_regex(_in_shape(cells), _PARTS)
        self._shaped = _mask(parts.is_valid())
        self._parts = {field.name: part.fill_null("") for field, part in zip(parts.type, parts.flatten(), strict=True)}
        self._date = np.stack([self._number_or_month(name) for name in "abc"])
        self._widths = np.stack([self._width(name) for name in "abc"])
        self._clock, self._sound_clock = self._read_clock()

    def moments(self, order: DateOrder | None) -> Moments:
        """With no order, only dates that cannot be misread are valid."""
        places, settled = self._places(order)
        rows = np.arange(len(self._shaped))
        year, month, day = (self._date[place, rows] for place in places)
        year = np.where(self._widths[places[0], rows] == 2, _in_full(year), year)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        real = (year >= 1) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        valid = self._shaped & settled & real & self._sound_clock & (self._widths[places[0], rows] > 1)
        micros = np.where(valid, days.astype(np.int64) * MICROS_PER_DAY + self._clock, 0)
        return Moments(micros, valid, self._width("utc") + self._width("sign") > 0, self._width("hour") > 0)

    def short_years(self, order: DateOrder) -> set[int]:
        """The years that are written with two digits."""
        place, rows = self._places(order)[0][0], np.arange(len(self._shaped))
        return set(_in_full(np.unique(self._date[place, rows][self._widths[place, rows] == 2])).tolist())

    def _places(self, order: DateOrder | None) -> tuple[_Integers, _Mask]:
        """Where year, month and day stand in each cell."""
        places = {"ymd": (0, 1, 2), "dmy": (2, 1, 0), "mdy": (2, 0, 1)}
        own = {"mdy": self._is_word("a"), "dmy": self._is_word("b"), "ymd": self._widths[0] == 4}
        choices = [np.array(places[name])[:, None] for name in own]
        chosen = np.select(list(own.values()), choices, np.array(places[order or "ymd"])[:, None])
        return chosen, np.any(list(own.values()), axis=0) | (order is not None)

    def _read_clock(self) -> tuple[_Integers, _Mask]:
        hour, minute, second, hours, minutes = map(self._number, ("hour", "minute", "second", "hours", "minutes"))
        halved = self._width("half") > 0
        sound = (hour < np.where(halved, 13, 24)) & (minute < 60) & (second < 60) & (hours <= 18) & (minutes < 60)
        afternoon = _mask(pc.equal(pc.ascii_lower(self._parts["half"]), "pm"))
        hour = np.where(halved, hour % 12 + 12 * afternoon, hour)
        offset = (hours * 60 + minutes) * np.where(_mask(pc.equal(self._parts["sign"], "-")), -1, 1)
        fraction = pc.ascii_rpad(self._parts["fraction"], 9, "0").cast(pa.int64()).to_numpy() // 1000
        return ((hour * 60 + minute - offset) * 60 + second) * 1_000_000 + fraction, sound

    def _number_or_month(self, name: str) -> _Integers:
        part = self._parts[name]
        month = pc.index_in(pc.ascii_lower(pc.utf8_slice_codeunits(part, 0, 3)), pa.array(_MONTHS))
        return np.where(self._is_word(name), month.fill_null(-1).to_numpy() + 1, self._number(name))

    def _number(self, name: str) -> _Integers:
        part = self._parts[name]
        return np.asarray(pc.if_else(pc.ascii_is_decimal(part), part, "0").cast(pa.int64()))

    def _is_word(self, name: str) -> _Mask:
        return _mask(pc.ascii_is_alpha(self._parts[name]))

    def _width(self, name: str) -> _Integers:
        return np.asarray(pc.binary_length(self._parts[name]))


def _in_shape(cells: pa.Array) -> pa.Array:
    """Null for what is no date."""
    cells = pc.if_else(pc.match_substring_regex(cells, MAY_BE_TIME), cells, None)
    shaped = pc.match_substring_regex(cells, _SHAPE)
    if shaped.false_count:
        for pattern, replacement in _RESPELLINGS.items():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        shaped = pc.match_substring_regex(cells, _SHAPE)
    return pc.if_else(shaped, cells, None)


def _in_full(years: _Integers) -> _Integers:
    return (years - _FIRST_YEAR_OF_TWO_DIGITS) % 100 + _FIRST_YEAR_OF_TWO_DIGITS


def as_instants(wall_clock: pa.Array, zone: str) -> pa.Array:
    """As Spark does it: a time that the clocks skip or repeat takes the offset from before the change."""
    if zone == "UTC":
        return wall_clock.cast(INSTANT)
    before = pc.assume_timezone(wall_clock, zone, ambiguous="earliest", nonexistent="earliest")
    return pc.add(before, pc.subtract(wall_clock, pc.local_timestamp(before))).cast(INSTANT)


def as_wall_clock(instants: pa.Array, zone: str) -> pa.Array:
    return pc.local_timestamp(instants.cast(pa.timestamp("us", zone)))


def _mask(flags: pa.Array) -> _Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), bool)
