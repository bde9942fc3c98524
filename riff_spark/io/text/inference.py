"""Decide from the evidence what a column of text holds, or say why that cannot be told."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, ColumnType, DateOrder, DecimalMark, TextReading
from riff_spark.io.text import doubts
from riff_spark.io.text.cleaning import NO_WORDS, YES_WORDS
from riff_spark.io.text.doubts import UnclearColumn, listed
from riff_spark.io.text.evidence import Evidence


@dataclass(frozen=True)
class Habits:
    """What the table's unambiguous columns say about its ambiguous ones."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    doubts_points: bool = False  # semicolons separate the cells where the comma is the decimal mark

    @classmethod
    def of(cls, columns: Iterable[Evidence], doubts_points: bool) -> "Habits":
        columns = [each for each in columns if not each.may_be_year_first()]
        return cls(_agreed(columns, ".", ","), _agreed(columns, "dmy", "mdy"), doubts_points)


def _agreed(columns: list[Evidence], first: str, second: str) -> Any:
    seen = {first if each.all_are(first) else second for each in columns if each.all_are(first) != each.all_are(second)}
    return seen.pop() if len(seen) == 1 else None


@dataclass(frozen=True)
class TypeGuess:
    type: ColumnType
    reading: TextReading
    warning: str = ""


@dataclass(frozen=True)
class TypeGuesser:
    """`reading` holds what the user or the training run has already settled."""

    name: str
    evidence: Evidence
    reading: TextReading
    habits: Habits
    zone_is_known: bool
    is_quantity: bool = False  # a flag says so, and leading zeros then make no code

    def infer(self) -> TypeGuess:
        evidence = self.evidence
        if not evidence.present:
            return TypeGuess("string", self.reading)
        if evidence.all_are(".") or evidence.all_are(","):
            if not evidence.has_marks_of_codes() or self.is_quantity:
                return self.read_as("integer")
            return replace(self._as_text(), warning=doubts.about_codes(self.name, evidence))
        evidence = evidence.with_serials_as_times()
        if evidence.all_are("dmy") or evidence.all_are("mdy") or evidence.all_are(self.reading.date_order or "iso"):
            return self.read_as("date")
        if evidence.all_are("boolean") and not evidence.counts["wrapped"]:
            return self._yes_or_no()
        text = self._as_text()
        doubt = doubts.about_text(self.name, self.evidence) or text.warning
        return replace(text, warning=doubt or doubts.about_missing_words(self.name, self.evidence, text.reading))

    def read_as(self, kind: ColumnType) -> TypeGuess:
        """Read as a kind that is given. Whole numbers and dates widen where the values need it."""
        if kind in NUMBER_TYPES:
            return self._as_numbers(kind)
        if kind in TIME_TYPES:
            return replace(self, evidence=self.evidence.with_serials_as_times())._as_times(kind)
        if kind == "boolean":
            self._require("boolean", "yes or no")
            return TypeGuess(kind, self.reading)
        return self._as_text()

    def numbers_as_learned(self, kind: ColumnType) -> TypeGuess:
        """With training's decimal mark, unless these cells or the table's other columns speak for the other one."""
        evidence, learned = self.evidence, self.reading.decimal or "."
        other = "," if learned == "." else "."
        if not (evidence.all_are(other) and (evidence.counts["has."] or evidence.counts["has,"])):
            return self.read_as(kind)
        unsettled = replace(self, reading=self._with(decimal=None), habits=replace(self.habits, doubts_points=True))
        if not evidence.all_are(learned) or (kind == "integer" and evidence.counts[f"has{learned}"]):
            guess = unsettled.read_as(kind)  # 1.226 among what were whole numbers is likely to be thousands
            changed = self.reading.decimal not in (None, guess.reading.decimal)
            warning = f"Column {self.name!r} has the decimal mark {other!r}, unlike in training."
            return replace(guess, warning=warning) if changed else guess
        return self._beside_habits(self.read_as(kind), "--decimal", self.reading.decimal, self.habits.decimal)

    def times_as_learned(self, kind: ColumnType) -> TypeGuess:
        guess, habit = self.read_as(kind), self.habits.date_order
        if self.evidence.all_are("iso") or not self.evidence.all_are(habit or "iso"):
            return guess
        return self._beside_habits(guess, "--date-order", self.reading.date_order, habit)

    def _beside_habits(self, guess: TypeGuess, flag: str, learned: str | None, habit: str | None) -> TypeGuess:
        if not (learned and habit) or learned == habit:
            return guess
        found = f"Column {self.name!r} is read with {flag} {learned!r} as in training, but other columns have {habit!r}"
        return replace(guess, warning=f"{found}. Pass {flag} to settle it.")

    def _as_text(self) -> TypeGuess:
        countries = self._holds_countries() and "literal" not in self.reading.model_fields_set
        reading = self._with(literal=("NA",)) if countries else self.reading
        return TypeGuess("string", reading, doubts.about_look_alikes(self.name, self.evidence))

    def _holds_countries(self) -> bool:
        """Perhaps beside a word such as Other. YES and NO are not Norway."""
        countries, codes, answers = map(self.evidence.share, ("country", "two capitals", "boolean"))
        return countries >= 0.9 or (countries >= max(0.5, 0.9 * codes) and answers < 0.5)

    def _yes_or_no(self) -> TypeGuess:
        """One spelling of each answer stays as it is written, but for true and false. A mixture becomes Boolean."""
        values = self.evidence.examples
        noes, yeses = ([value for value in values if value.lower() in words] for words in (NO_WORDS, YES_WORDS))
        lowered = {value.lower() for value in values}
        if all(len(value) == 1 for value in values) and not lowered <= {"y", "n"}:
            return self._as_text()
        if len(noes) > 1 or len(yeses) > 1 or lowered & {"true", "false"}:
            return TypeGuess("boolean", self.reading)
        return TypeGuess("string", self._with(words=(noes[0], yeses[0]))) if noes and yeses else self._as_text()

    def _as_numbers(self, kind: ColumnType) -> TypeGuess:
        mark = self._decimal_mark()
        whole = not any(self.evidence.counts[trait] for trait in (f"has{mark or '.'}", "scaled", "huge"))
        kind = kind if kind == "float" or (kind == "integer" and whole) else "double"
        return TypeGuess(kind, self._with(decimal=mark), doubts.about_numbers(self.name, self.evidence))

    def _as_times(self, kind: ColumnType) -> TypeGuess:
        order = self._date_order()
        kind = self._time_type() if kind == "date" and self.evidence.counts["clock"] else kind
        return TypeGuess(kind, self._with(date_order=order), doubts.about_times(self.name, self.evidence, order))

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
        if not evidence.counts["has,"] and not self.habits.doubts_points and not evidence.may_be_grouped():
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
        if evidence.may_be_year_first() and not self.habits.date_order:
            other = "dmy" if evidence.all_are("dmy") else "mdy"
            raise UnclearColumn(
                f"In column {self.name!r}, {evidence.misfits['iso'][0]!r} may have the year first or last. "
                f"Say which with --date-order ymd or --date-order {other}."
            )
        if not (evidence.all_are("dmy") and evidence.all_are("mdy")):
            best = self._best("dmy", "mdy")
            self._require(best, "a date")
            doubts.refuse_half_swapped(self.name, evidence, best)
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

    def _require(self, spelling: str, meaning: str, fix: str = "") -> None:
        if not self.evidence.all_are(spelling):
            misfits = self.evidence.misfits[spelling]
            fix = fix or f"Mend the value, or call it missing with --missing {misfits[0]!r}."
            raise UnclearColumn(f"Column {self.name!r} holds {listed(misfits)} where {meaning} is expected. {fix}")

    def _best(self, *spellings: str) -> str:
        return max(spellings, key=lambda spelling: self.evidence.counts[spelling])

    def _with(self, **changes: Any) -> TextReading:
        return self.reading.model_copy(update=changes)
