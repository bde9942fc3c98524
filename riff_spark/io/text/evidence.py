"""What a column's cells could be. Evidence adds up over batches, so both engines judge a column by all of it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import resources
from typing import Any, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, ColumnType, DateOrder, TextReading
from riff_spark.io.text import numbers, times
from riff_spark.io.text.cleaning import (
    MAY_LOOK_ALIKE,
    MISSING_VALUE,
    NO_WORDS,
    YES_WORDS,
    as_typed,
    missing_spellings,
    text_bytes,
    trimmed,
    try_cast,
    unwrapped,
)

EXAMPLES = 20
SPELLINGS = (".", ",", "iso", "dmy", "mdy", "ymd", "boolean")

_REGIONS = ("UK", "EU", "XK", "XX", "ZZ", "OC", "AN", "EMEA", "APAC", "LATAM")
_LONGEST_WHOLE = 18  # digits that always fit in 64 bits


@dataclass
class Evidence:
    """`counts` holds the rows that fit each of SPELLINGS, and the rows with each trait that a decision needs."""

    present: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    examples: list[str] = field(default_factory=list)  # the first few distinct values, in sorted order
    misfits: dict[str, list[str]] = field(default_factory=dict)  # likewise, of those that do not fit a spelling
    widths: set[int] = field(default_factory=set)  # the least and the greatest
    seen: defaultdict[str, set[Any]] = field(default_factory=lambda: defaultdict(set))  # small sets, such as of years

    def merge(self, other: "Evidence") -> "Evidence":
        keys = {*self.misfits, *other.misfits, *SPELLINGS}
        misfits = {key: _first(self.misfits.get(key, []) + other.misfits.get(key, [])) for key in keys}
        widths = self.widths | other.widths
        return Evidence(
            self.present + other.present,
            self.counts + other.counts,
            _first(self.examples + other.examples),
            misfits,
            {min(widths), max(widths)} if widths else set(),
            defaultdict(set, {key: self.seen[key] | other.seen[key] for key in {*self.seen, *other.seen}}),
        )

    def all_are(self, trait: str) -> bool:
        return self.counts[trait] == self.present

    def share(self, trait: str) -> float:
        return self.counts[trait] / max(self.present, 1)

    def fits_any(self, kind: ColumnType) -> bool:
        spellings = (".", ",") if kind in NUMBER_TYPES else ("dmy", "mdy", "ymd") if kind in TIME_TYPES else (kind,)
        return any(self.counts[spelling] for spelling in spellings)

    def is_plain(self, kind: ColumnType, reading: TextReading) -> bool:
        """Whether an engine's own cast reads every value as `parse` does."""
        if self.counts["wrapped"]:
            return False
        if kind in TIME_TYPES:
            return self.all_are("plain_time") and self.counts["zoned"] == self.present * (kind == "timestamp")
        return self.all_are("plain") and not reading.unit and (reading.decimal != "," or not self.counts["has."])

    def is_plainly_text(self) -> bool:
        """Whether these rows show that the column is text, whatever the other rows hold."""
        if self.present and self.all_are("boolean"):
            return len(self.examples) <= 2 and not {"true", "false"} & {value.lower() for value in self.examples}
        figures = max(self.share(spelling) for spelling in (".", ",", "dmy", "mdy", "unit"))
        return self.present > 0 and (figures < 0.5 or bool(self.all_are("digits") and self.counts["padded"]))

    def may_be_year_first(self) -> bool:
        """25/01/31 fits either way, but a month of such dates read day first would span thirty years."""
        return self.all_are("ymd") and len(self.seen["dmy"]) > max(3, len(self.seen["ymd"]))

    def may_be_grouped(self) -> bool:
        """A program that writes 12 would write 2.5, so 2.500 beside it is likely to be thousands."""
        return bool(self.counts["ends in 0"]) and self.counts["has."] + self.counts["zero"] < self.present

    def has_marks_of_codes(self) -> bool:
        """Whether the values that could be numbers are all bare figures, some of which a number would not keep."""
        counts = self.counts
        all_plus = counts["plus"] == self.present and len(self.examples) > 1
        marked = all_plus or any(counts[mark] for mark in ("padded", "huge", "letter e", "phone"))
        return marked and counts["digits"] + counts["letter e"] + counts["plus"] >= counts["."]

    def has_uneven_decimals(self) -> bool:
        """1.10 beside 1.9, as versions are numbered. An amount has two decimals always, or none to spare."""
        return all(any(re.fullmatch(form, each) for each in self.examples) for form in (r"\d+\.[1-9]0", r"\d+\.\d"))

    def with_serials_as_times(self) -> "Evidence":
        serials = self.counts["serial"]
        more = Counter(dict.fromkeys(("date", "iso", "late iso", "dmy", "mdy", "ymd"), serials))
        more["clock"] = self.counts["serial clock"]
        misfits = {
            key: [each for each in found if not re.match(times.SERIAL, each)] for key, found in self.misfits.items()
        }
        misfits = {key: found or self.misfits[key] for key, found in misfits.items()}
        return replace(self, counts=self.counts + more, misfits=misfits) if serials else self

    def looks_like_codes(self) -> bool:
        """Digits of one width, as postcodes and merchant codes are. Two digits may well be an age."""
        return self.all_are("digits") and len(self.widths) == 1 and self.widths != {2}


def gather(cells: pa.Array, reading: TextReading) -> Evidence:
    """The evidence of one batch of one column."""
    tally = pc.value_counts(cells.drop_null())
    written, rows = trimmed(tally.field("values")), tally.field("counts").to_numpy()
    words = pa.array(missing_spellings(reading, stays_text=False), pa.string())
    missing, values = pc.is_in(written, words), unwrapped(written)
    if wrapped := values is not written and not values.equals(written):
        values = trimmed(values)
        missing = pc.or_(missing, pc.is_in(values, words))
    present = pc.invert(missing)
    batch = _Batch(values.filter(present), rows[present.to_numpy(zero_copy_only=False)])
    batch.evidence.counts["rows"] = len(cells)
    batch.evidence.counts["untidy"] = pc.or_(missing, pc.not_equal(values, tally.field("values"))).true_count
    usual = pc.is_in(written, pa.array(MISSING_VALUE)) if reading.literal else missing
    spellings = set(written.filter(usual).to_pylist()).intersection(MISSING_VALUE)
    batch.evidence.counts.update(wrapped=int(wrapped), blank=cells.null_count + ("" in spellings))
    batch.evidence.seen["missing"] = spellings - {""}
    if batch.evidence.present and not batch.count_plain_numbers() and not batch.count_plain_times():
        batch.count_numbers(reading.unit)
        batch.count_times()
        batch.count_words()
    return batch.evidence


class _Batch:
    def __init__(self, values: pa.Array, rows: NDArray[np.int64]) -> None:
        self._values, self._rows = values, rows
        examples = _smallest(values)
        widths = set(pc.min_max(pc.binary_length(values)).as_py().values()) - {None}
        misfits = dict.fromkeys(SPELLINGS, examples)
        self.evidence = Evidence(int(rows.sum()), Counter(), examples, misfits, widths)

    def count_plain_numbers(self) -> bool:
        found = numbers.plain_numbers(self._values)
        if found is None:
            return False
        self._count_all("plain", "number", ".")
        self._count("zero", pc.equal(self._values, "0"))
        days = found.to_numpy()
        if (is_serial := (days >= times.SERIAL_DAYS[0]) & (days < times.SERIAL_DAYS[1])).any():
            self._count_serials(pa.array(is_serial))
        if found.type == pa.int64():
            self._count_all(",")
            self._count("digits", pc.ascii_is_decimal(self._values))
        else:
            self._count(",", self._matches(numbers.PLAIN_WITHOUT_DECIMALS))
            self._count_marks(self._values)
        self._count("boolean", pc.is_in(self._values, pa.array(["0", "1"])))
        return True

    def count_plain_times(self) -> bool:
        moments = times.plain_moments(self._values)
        if moments is None:
            return False
        self._count_all("plain_time", "date", "iso", "dmy", "mdy", "ymd")
        self._count("late iso", pa.array(moments.late_in_month()))
        self._count("zoned", pa.array(moments.zoned))
        self._count("clock", pa.array(moments.has_clock))
        if moments.zoned.any() and not pc.all(pc.ends_with(self._values, "Z")).as_py():
            self._count("offset", self._matches(times.OFFSET))
        return True

    def count_numbers(self, unit: str | None) -> None:
        values = numbers.without_unit(self._values, unit)
        self._count("unit", self._matches(numbers.WITH_UNIT))
        if not pc.any(pc.match_substring_regex(values, numbers.MAY_BE_NUMBER)).as_py():
            return
        fits = {mark: pc.match_substring_regex(values, pattern) for mark, pattern in numbers.PATTERNS.items()}
        for mark, holds in fits.items():
            self._count(mark, holds)
        self._count("number", is_number := pc.or_(*fits.values()))
        currencies = pc.extract_regex(values.filter(is_number), numbers.CURRENCY).drop_null()
        self.evidence.seen["currencies"] = set(currencies.field(0).unique().to_pylist())
        self._count("percent", pc.ends_with(values, "%"))
        self._count("zero", pc.equal(values, "0"))
        marks = {"padded": numbers.PADDED, "letter e": numbers.LETTER_E, "plus": numbers.PLUS, "phone": numbers.PHONE}
        for mark, pattern in marks.items():
            self._count(mark, self._matches(pattern))
        self._count_serials(self._matches(times.SERIAL))
        self._count("digits", pc.ascii_is_decimal(values))
        self._count_marks(values)

    def count_times(self) -> None:
        self._count("timelike", self._matches(times.LOOKS_LIKE_TIME))
        if not pc.any(self._matches(times.MAY_BE_TIME)).as_py():
            return
        written = times.WrittenTimes(self._values)
        moments = written.moments(None)
        self._count("iso", pa.array(moments.valid))
        self._count("late iso", pa.array(moments.late_in_month()))
        fits = {order: written.moments(order).valid for order in get_args(DateOrder)}
        for order, holds in fits.items():
            self._count(order, pa.array(holds))
            self.evidence.seen[order] = written.short_years(order)
        self._count("date", pa.array(fits["dmy"] | fits["mdy"]))
        self._count("zoned", pa.array(moments.zoned))
        self._count("clock", pa.array(moments.has_clock))
        self._count("offset", self._matches(times.OFFSET))
        self._count("dotted", self._matches(times.DOTTED))

    def count_words(self) -> None:
        self._count("boolean", pc.is_in(pc.ascii_lower(self._values), pa.array(YES_WORDS + NO_WORDS)))
        self._count("country", pc.is_in(self._values, _country_codes()))
        self._count("two capitals", self._matches("^[A-Z]{2}$"))
        odd = self._values.filter(self._matches(MAY_LOOK_ALIKE))
        self.evidence.misfits["typed"] = [value for value in _smallest(odd) if value != as_typed(value)]

    def _count_marks(self, values: pa.Array) -> None:
        self._count("has.", has_point := pc.match_substring(values, "."))
        self._count("ends in 0", pc.and_(pc.ends_with(values, "0"), has_point))
        if text_bytes(values)[0].tobytes().translate(None, b"0123456789-."):
            self._count("has,", pc.match_substring(values, ","))
            self._count("scaled", pc.match_substring_regex(values, "%|[0-9][eE][-+0-9]|(?i:inf)"))
            self._count("rounded code", self._matches(numbers.ROUNDED_CODE))
        if max(self.evidence.widths) > _LONGEST_WHOLE and not self.evidence.counts["plain"]:
            digits = pc.replace_substring_regex(values, "[^0-9]", "")
            long = digits.filter(pc.greater(pc.binary_length(digits), _LONGEST_WHOLE))
            self.evidence.counts["huge"] = int(try_cast(long, pa.int64()) is None)

    def _count_serials(self, is_serial: pa.Array) -> None:
        self._count("serial", is_serial)
        found = self._values.filter(is_serial)
        self.evidence.counts["serial clock"] = pc.match_substring_regex(found, "[.,]0*[1-9]").true_count
        self.evidence.misfits["serial"] = _smallest(found)

    def _matches(self, pattern: str) -> pa.Array:
        return pc.match_substring_regex(self._values, pattern)

    def _count_all(self, *traits: str) -> None:
        for trait in traits:
            self.evidence.counts[trait] = self.evidence.present
            self.evidence.misfits.pop(trait, None)

    def _count(self, trait: str, holds: pa.Array) -> None:
        self.evidence.counts[trait] = int(self._rows[holds.to_numpy(zero_copy_only=False)].sum())
        if trait in SPELLINGS and self.evidence.counts[trait]:
            self.evidence.misfits[trait] = _smallest(self._values.filter(pc.invert(holds)))


def _smallest(values: pa.Array) -> list[str]:
    if len(values) > 4 * EXAMPLES:
        values = values.take(pc.bottom_k_unstable(values, 4 * EXAMPLES))  # to spare: trimming made some of them equal
    return _first([value[:100] for value in values.to_pylist()])


def _first(values: list[str]) -> list[str]:
    return sorted(set(values))[:EXAMPLES]


@cache
def _country_codes() -> pa.Array:
    table = (resources.files("tzdata") / "zoneinfo" / "iso3166.tab").read_text(encoding="utf-8")
    return pa.array([line[:2] for line in table.splitlines() if not line.startswith("#")] + list(_REGIONS))
