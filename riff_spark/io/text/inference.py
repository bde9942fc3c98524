"""Decide from the evidence what a column of text holds, or say why that cannot be told."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, ColumnType, DateOrder, DecimalMark, TextReading
from riff_spark.errors import InputError
from riff_spark.io.text.cleaning import NO_WORDS, YES_WORDS
from riff_spark.io.text.evidence import EXAMPLES, Evidence

_FEW_MISFITS = 5
_FAMILIES = {"numbers": (".", ","), "dates": ("dmy", "mdy"), "yes and no": ("boolean",)}


class UnclearColumn(InputError):
    """A column that cannot be read without a guess. It stops only the commands that need the column."""


@dataclass(frozen=True)
class Habits:
    """What the table's unambiguous columns say about its ambiguous ones."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    doubts_points: bool = False  # semicolons separate the cells where the comma is the decimal mark

    @classmethod
    def of(cls, columns: Iterable[Evidence], doubts_points: bool) -> "Habits":
        columns = list(columns)
        return cls(_agreed(columns, ".", ","), _agreed(columns, "dmy", "mdy"), doubts_points)


def _agreed(columns: list[Evidence], first: str, second: str) -> Any:
    seen = {first if each.all_are(first) else second for each in columns if each.all_are(first) != each.all_are(second)}
    return seen.pop() if len(seen) == 1 else None


@dataclass(frozen=True)
class Verdict:
    type: ColumnType
    reading: TextReading
    warning: str = ""


@dataclass(frozen=True)
class Judge:
    """`reading` holds what the user or the training run has already settled."""

    name: str
    evidence: Evidence
    reading: TextReading
    habits: Habits
    zone_is_known: bool

    def infer(self) -> Verdict:
        evidence = self.evidence
        if not evidence.present:
            return Verdict("string", self.reading)
        if evidence.all_are(".") or evidence.all_are(","):
            return self._as_text() if self._holds_codes() else self.read_as("integer")
        if evidence.all_are("dmy") or evidence.all_are("mdy") or evidence.all_are(self.reading.date_order or "iso"):
            return self.read_as("date" if not evidence.counts["clock"] else self._time_type())
        if evidence.all_are("boolean"):
            return self._yes_or_no()
        return replace(self._as_text(), warning=self._doubt())

    def read_as(self, kind: ColumnType) -> Verdict:
        """Read as a kind that is given. Whole numbers and dates widen where the values need it."""
        if kind in NUMBER_TYPES:
            return self._as_numbers(kind)
        if kind in TIME_TYPES:
            order = self._date_order()
            kind = self._time_type() if kind == "date" and self.evidence.counts["clock"] else kind
            return Verdict(kind, self._with(date_order=order))
        if kind == "boolean":
            self._require("boolean", "yes or no")
            return Verdict(kind, self.reading)
        return self._as_text()

    def _as_text(self) -> Verdict:
        countries = self.evidence.share("country") >= 0.9 and "literal" not in self.reading.model_fields_set
        return Verdict("string", self._with(literal=("NA",)) if countries else self.reading)

    def _holds_codes(self) -> bool:
        counts = self.evidence.counts
        return self.evidence.all_are("digits") and bool(counts["padded"] or counts["huge"])

    def _yes_or_no(self) -> Verdict:
        """One spelling of each answer stays as it is written, but for true and false. A mixture becomes Boolean."""
        values = self.evidence.examples
        noes, yeses = ([value for value in values if value.lower() in words] for words in (NO_WORDS, YES_WORDS))
        lowered = {value.lower() for value in values}
        if all(len(value) == 1 for value in values) and not lowered <= {"y", "n"}:
            return self._as_text()
        if len(noes) > 1 or len(yeses) > 1 or lowered & {"true", "false"}:
            return Verdict("boolean", self.reading)
        return Verdict("string", self._with(words=(noes[0], yeses[0]))) if noes and yeses else self._as_text()

    def _as_numbers(self, kind: ColumnType) -> Verdict:
        mark = self._decimal_mark()
        whole = not any(self.evidence.counts[trait] for trait in (f"has{mark or '.'}", "scaled", "huge"))
        kind = kind if kind == "float" or (kind == "integer" and whole) else "double"
        return Verdict(kind, self._with(decimal=mark))

    def _decimal_mark(self) -> DecimalMark | None:
        evidence = self.evidence
        if self.reading.decimal:
            other = "," if self.reading.decimal == "." else "."
            fix = f"If {other!r} is the decimal mark, pass --decimal {other!r}." if evidence.all_are(other) else ""
            self._require(self.reading.decimal, f"a number with the decimal mark {self.reading.decimal!r}", fix)
            return self.reading.decimal
        if not (evidence.all_are(".") and evidence.all_are(",")):
            mark = self._best(".", ",")
            self._require(mark, "a number")
            return cast(DecimalMark, mark)
        if self.habits.decimal or not (evidence.counts["has."] or evidence.counts["has,"]):
            return self.habits.decimal
        if not evidence.counts["has,"] and not self.habits.doubts_points:
            return "."
        mark = "," if evidence.counts["has,"] else "."
        example = next((value for value in evidence.examples if mark in value), f"1{mark}234")
        raise UnclearColumn(
            f"In column {self.name!r}, the {mark!r} of {example!r} may mark decimals or thousands. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )

    def _date_order(self) -> DateOrder | None:
        evidence, order = self.evidence, self.reading.date_order
        if order:
            others = [other for other in ("dmy", "mdy") if evidence.all_are(other)]
            fix = f"If that is not this table's order, pass --date-order {others[0]}." if others else ""
            self._require(order, f"a date in the order {order}", fix)
            return order
        if evidence.all_are("iso"):
            return None
        if not (evidence.all_are("dmy") and evidence.all_are("mdy")):
            best = self._best("dmy", "mdy")
            self._require(best, "a date")
            return cast(DateOrder, best)
        if self.habits.date_order or evidence.all_are("dotted"):
            return self.habits.date_order or "dmy"
        raise UnclearColumn(
            f"In column {self.name!r}, {evidence.misfits['iso'][0]!r} may have the day or the month first. "
            "Say which with --date-order dmy or --date-order mdy."
        )

    def _time_type(self) -> ColumnType:
        if self.evidence.counts["zoned"] and not self.evidence.all_are("zoned") and not self.zone_is_known:
            raise UnclearColumn(
                f"In column {self.name!r}, some times have a zone and some have none. "
                "Name the zone of those without one with --zone, such as --zone UTC."
            )
        return "timestamp" if self.evidence.counts["zoned"] else "timestamp_ntz"

    def _doubt(self) -> str:
        """A warning for text that is largely something else. Raises if only a few stray values make it text."""
        evidence = self.evidence
        varied = len(evidence.examples) == EXAMPLES
        if evidence.counts["padded"] and evidence.counts["digits"] == evidence.counts["."]:
            return ""
        for family, spellings in _FAMILIES.items():
            best = self._best(*spellings)
            share, misfits = evidence.share(best), evidence.misfits.get(best, [])
            if family == "yes and no" and (share < 0.5 or len(evidence.examples) - len(misfits) <= 2):
                continue
            found = f"Column {self.name!r} mostly holds {family}, but also {_listed(misfits)}"
            few = len(misfits) <= _FEW_MISFITS
            if family != "yes and no" and (share >= 0.99 or (few and share >= (0.5 if varied else 0.95))):
                raise UnclearColumn(
                    f"{found}. Mend the value, call it missing with --missing {misfits[0]!r}, "
                    f"or read the column as text with --text {self.name!r}."
                )
            if share >= 0.5 and (varied or family == "yes and no"):
                return f"{found}, so it is read as text. If those mean a missing value, name them with --missing."
        if varied and evidence.all_are("unit"):
            return (
                f"Column {self.name!r} holds values such as {evidence.examples[0]!r} and is read as text. "
                "To read numbers, give the column's `unit` under `columns` in the config."
            )
        return ""

    def _require(self, spelling: str, meaning: str, fix: str = "") -> None:
        if not self.evidence.all_are(spelling):
            misfits = self.evidence.misfits[spelling]
            fix = fix or f"Mend the value, or call it missing with --missing {misfits[0]!r}."
            raise UnclearColumn(f"Column {self.name!r} holds {_listed(misfits)} where {meaning} is expected. {fix}")

    def _best(self, *spellings: str) -> str:
        return max(spellings, key=lambda spelling: self.evidence.counts[spelling])

    def _with(self, **changes: Any) -> TextReading:
        return self.reading.model_copy(update=changes)


def _listed(values: list[str]) -> str:
    return ", ".join(repr(value[:40]) for value in values[:3]) + (", ..." if len(values) > 3 else "")
