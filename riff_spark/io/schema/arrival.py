"""The one check of a column against the rules that read it: its kind, zone, precision and the spelling of its codes.

A difference that could change an answer is undone, or the column is named.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column, ColumnType
from riff_spark.errors import InputError
from riff_spark.io.schema.fields import Leaf
from riff_spark.io.schema.sought import Sought
from riff_spark.io.text.cleaning import SPACES, as_typed
from riff_spark.io.text.evidence import EXAMPLES, Evidence
from riff_spark.settings.reading import ColumnSettings

FAMILIES = {**dict.fromkeys(NUMBER_TYPES, "numbers"), **dict.fromkeys(TIME_TYPES, "times")}
FAMILIES |= {"boolean": "Booleans", "string": "text"}
_EXACT_UP_TO = {"float": 2**24, "double": 2**53}


def changed_kind(trained: Column, found: ColumnType, example: str = "") -> InputError:
    return InputError(
        f"Column {trained.name!r} has changed kind: it held {FAMILIES[trained.type]} in training and holds "
        f"{FAMILIES[found]} here{example}. Convert it, or give its type under `columns` in the config."
    )


@dataclass(frozen=True)
class Arrival:
    column: Column  # as it is read now
    leaf: Leaf
    in_text_file: bool
    evidence: Evidence | None  # of a typed table, at most that of its first rows
    trained: Column | None  # None for hand-written rules
    sought: Sought
    given: ColumnSettings

    def warnings(self) -> Iterator[str]:
        """Raises where the column is surely another than the rules mean."""
        evidence, is_text = self.evidence, self.column.type == "string"
        is_blank = evidence and not (evidence.present or (is_text and evidence.seen["missing"]))
        if self.in_text_file and is_blank and evidence and evidence.counts["rows"] >= EXAMPLES:
            yield f"Column {self._name}, which the rules need, is empty in every row."
        if self.leaf.empty:
            return
        yield from self._about_precision()
        if self.column.type in TIME_TYPES:
            yield from self._about_times()
        elif is_text:
            yield from self._about_missing_values()
            if not self.given.type:
                yield from self._about_spelling()
                yield from self._about_kind()
            yield from self._about_codes()

    def code_width(self) -> int | None:
        """For codes that have been through a program which took them for numbers: the width that they had, or 0."""
        codes, evidence = self.sought.codes, self.evidence
        if self.column.type != "string" or any("." in text for text in self.sought.texts):
            return None
        if self._lost_zeros() and len(set(map(len, codes))) == 1 and (self.in_text_file or self._holds_numbers):
            return len(min(codes))
        has_points = self.in_text_file and evidence and evidence.all_are(".") and evidence.counts["has."]
        return 0 if codes and (has_points or self.leaf.type == "decimal") else None

    @property
    def _name(self) -> str:
        return repr(self.column.name)

    @property
    def _holds_numbers(self) -> bool:
        return self.leaf.type in NUMBER_TYPES

    def _about_precision(self) -> Iterator[str]:
        if self.trained is None:
            return
        kind: str | None = self.leaf.type
        if self.evidence and self.evidence.all_are(".") and self.evidence.counts["has."]:
            kind = "double"
        largest = max([self.sought.largest, *(float(code) for code in self.sought.codes)])
        if self.trained.type in ("integer", "string") and largest > _EXACT_UP_TO.get(kind or "", largest):
            yield (
                f"Column {self._name} holds floating-point numbers here, which cannot tell the long numbers in the "
                "rules from their neighbours. Store it as integers or text."
            )
        elif kind == "float" and self.trained.type in ("double", "decimal"):
            yield (
                f"Column {self._name} is float32 here and was {self.trained.type} in training, so a value on a "
                "threshold may fall on its other side: 0.2 becomes 0.200000003. Store it as doubles."
            )

    def _about_times(self) -> Iterator[str]:
        counts = self.evidence.counts if self.evidence else None
        has_clock = bool(counts["clock"] or counts["serial"]) if counts else self.leaf.type != "date"
        is_zoned = bool(counts["zoned"]) if counts else self.leaf.type == "timestamp"
        trained = self.trained
        if (self.evidence and not self.evidence.present) or (self.leaf.type == "string" and not self.evidence):
            return
        if trained and trained.type != "date" and not has_clock:
            yield f"Column {self._name} had times of day in training and has only dates here, taken as midnight."
        elif self.given.zone:
            if trained and is_zoned and self.sought.reads_clock and trained.zone not in (None, self.given.zone):
                yield (
                    f"The rules were learned with the hours of {self._name} in {trained.zone}, which --zone does not "
                    "change. To move them to another clock, use riff adapt."
                )
        elif trained and trained.type != "timestamp" and is_zoned:
            yield (
                f"Column {self._name} had local times in training and has a zone here, so it is converted to UTC. "
                f"If the training times were in another zone, name it with --zone{self._own_zone}."
            )
        elif trained and trained.type == "timestamp" and not is_zoned:
            yield (
                f"Column {self._name} had a zone in training and has none here, so its times are taken to be in "
                f"{trained.zone or 'UTC'}. If they are in another zone, name it with --zone."
            )
        elif not trained and self.sought.reads_clock and (self._own_zone or (counts and counts["offset"])):
            yield (
                f"The hours and days of column {self._name} are read in UTC, not on its own clock. "
                f"For those of another zone, pass --zone{self._own_zone}."
            )

    @property
    def _own_zone(self) -> str:
        return f" {self.leaf.zone}" if self.leaf.zone else ""

    def _about_missing_values(self) -> Iterator[str]:
        evidence, reading, trained = self.evidence, self.column.reading, self.trained
        if not (self.in_text_file and evidence and reading):
            return
        had_empty_text = trained and trained.reading and "" in trained.reading.literal
        if evidence.counts["blank"] and ("" in self.sought.texts or had_empty_text):
            yield (
                f"The rules tell empty text from a missing value in column {self._name}, but in a text file every "
                "blank is missing. Use Parquet, or test for IS NULL."
            )
        if trained and (trained.reading is None or trained.stored_as_text):
            words = evidence.seen["missing"].intersection(reading.literal).difference(reading.missing)
            if words := words - {"NA"} if evidence.share("country") >= 0.5 else words:
                yield (
                    f"Column {self._name} was typed in training, so only blanks are missing in it. "
                    f"To add to them, pass --missing {min(words)!r}."
                )

    def _about_spelling(self) -> Iterator[str]:
        wanted, evidence = self.sought.texts, self.evidence if self.in_text_file else None
        if evidence and (spaced := [value for value in wanted if value != value.strip(SPACES)]):
            yield (
                f"The rules look for {min(spaced)!r} in column {self._name}, but a text file's values lose their "
                "outer spaces. Use Parquet."
            )
        if odd := [text for text in wanted if text != as_typed(text)]:
            found = f"The rules look for {min(odd)!a}, with a no-break space or a separate accent"
            if evidence and not evidence.misfits.get("typed"):
                yield f"{found}, and column {self._name} has none. Retype it."
            elif not evidence and not self.trained:
                yield f"{found}. Unless {self._name} has it so, retype it."
        if evidence and self.trained:
            seen = {value.casefold(): value for value in evidence.examples if value not in wanted}
            complete = len(evidence.examples) < EXAMPLES  # else just the first values are known
            absent = (
                text for text in sorted(wanted - {*evidence.examples}) if complete or text < evidence.examples[-1]
            )
            if text := next((text for text in absent if text.casefold() in seen), None):
                yield (
                    f"The rules look for {text!r} in column {self._name}, which has {seen[text.casefold()]!r} "
                    "instead. Case counts, so spell it as in training."
                )

    def _about_kind(self) -> Iterator[str]:
        """Any cell is valid text, so only the rules' own values can show that a column has become another."""
        wanted, evidence = self.sought.texts, self.evidence
        if not wanted or any(character.isdigit() for value in wanted for character in value):
            return
        if self._holds_numbers and self.trained:
            raise changed_kind(self.trained, "double")
        if self.in_text_file and evidence and evidence.present and evidence.all_are("number"):
            found = f"the rules look for text such as {min(wanted)!r}, and it holds only numbers, such as"
            message = f"{found} {evidence.examples[0]!r}. If that is right, pass --text {self._name}."
            if len(evidence.examples) == EXAMPLES:
                raise InputError(f"Column {self._name} has changed kind: {message}")
            yield f"Column {self._name} may have changed kind: {message}"

    def _about_codes(self) -> Iterator[str]:
        evidence, width = self.evidence, self.code_width()
        if code := self._lost_zeros():
            bare = code.lstrip("0") or "0"
            outcome = f"so {bare!r} is read as that" if width else f"which is not {bare!r}"
            yield (
                f"Column {self._name} seems to have lost its leading zeros, as happens in a spreadsheet or in pandas: "
                f"the rules look for {code!r}, {outcome}. Export the column as text."
            )
        elif evidence and evidence.present and evidence.all_are(".") and width is None:
            pointed = {text for text in self.sought.texts if text.endswith(".0")}
            differs = not evidence.counts["has."] if pointed else evidence.counts["ends in 0"]
            if differs and (codes := pointed or self.sought.codes):
                yield (
                    f"Column {self._name} spells its codes like {evidence.examples[0]!r}, and the rules look for "
                    f"{min(codes)!r}. Write them as in training."
                )

    def _lost_zeros(self) -> str | None:
        """A code of the rules that the column cannot hold as it is written."""
        padded = [code for code in self.sought.codes if code[0] == "0" and len(code) > 1]
        if self._holds_numbers or not padded:
            return min(padded, default=None)
        evidence = self.evidence
        if not (evidence and evidence.present and evidence.all_are("number")) or evidence.counts["padded"]:
            return None
        shortest = min(evidence.widths) - len(".0") * bool(evidence.counts["has."])
        return min((code for code in padded if len(code) > shortest), default=None)
