"""Decide how each field is read: from its type, the user's settings, the training run and the cells themselves."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column, ColumnType, TextReading
from riff_spark.errors import InputError, require_column, suggest
from riff_spark.io.schema.arrival import FAMILIES, Arrival, changed_kind
from riff_spark.io.schema.fields import Leaf
from riff_spark.io.schema.naming import (
    distinct_names,
    in_asked_spelling,
    is_unnamed,
    looks,
    looks_in_any_case,
    names_in,
    with_own_names,
)
from riff_spark.io.schema.readers import Reader
from riff_spark.io.schema.sought import Sought
from riff_spark.io.schema.stored import Stored
from riff_spark.io.text import doubts
from riff_spark.io.text.cleaning import MISSING_TEXT
from riff_spark.io.text.doubts import UnclearColumn
from riff_spark.io.text.evidence import Evidence
from riff_spark.io.text.inference import Habits, TypeGuess, TypeGuesser
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

# Takes the fields to look at, and whether the first rows will do. It answers nothing for a stream.
Survey = Callable[[Mapping[Leaf, TextReading], bool], dict[Leaf, Evidence]]

_OWN_COLUMNS = ("riff_alert", "riff_rules", "riff_action", "riff_probability", "riff_score")
# Changes of kind that the config may ask for: those on which Arrow and Spark agree.
_CONVERSIONS = {(kind, "string") for kind in (*NUMBER_TYPES, "boolean", "date")}
_CONVERSIONS |= {(kind, "boolean") for kind in ("integer", "double", "float")} | {("boolean", "integer")}
_CONVERSIONS |= {(number, time) for number in NUMBER_TYPES for time in TIME_TYPES}  # a spreadsheet's serial times


@dataclass(frozen=True)
class Request:
    settings: ReadSettings
    expected: Mapping[str, Column]
    needed: Collection[str] | None  # None: every column that is not dropped
    strict: bool = True  # else a column that cannot be read is skipped
    sought: Mapping[str, Sought] = field(default_factory=dict)

    @property
    def named(self) -> set[str]:
        return {*self.expected, *self.settings.duties(), *(self.needed or ())}


@dataclass
class Plan:
    readers: dict[str, Reader] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    evidence: dict[str, Evidence] = field(default_factory=dict)  # of the columns of a text file


def plan_columns(stored: Stored, request: Request, survey: Survey) -> Plan:
    return _Planner(stored, request).plan(survey)


def _expected_fields(leaf: Leaf, request: Request) -> list[Leaf]:
    """A struct that is null in every row may arrive without its fields, all of which are then missing."""
    paths = [column.path for column in request.expected.values() if column.path] if leaf.empty else []
    return [replace(leaf, path=path, type=None) for path in paths if path[:-1][: len(leaf.path)] == leaf.path]


class _Planner:
    def __init__(self, stored: Stored, request: Request) -> None:
        leaves = [each for leaf in stored.leaves for each in _expected_fields(leaf, request) or [leaf]]
        asked_for = request.named.union(request.sought, names_in(request.settings))
        names = in_asked_spelling(distinct_names([leaf.name for leaf in leaves]), asked_for, looks)
        names = in_asked_spelling(names, request.expected, looks_in_any_case)
        self._stored, self._request, self._settings = stored, request, with_own_names(request.settings, names)
        self._sought = {name.casefold(): each for name, each in request.sought.items()} | dict(request.sought)
        self._leaves = dict(zip(names, leaves, strict=True))
        self._namesakes = Counter(leaf.name for leaf in leaves)
        self._duties = self._settings.duties()
        quantities = [name for name, flag in self._duties.items() if flag in ("--time", "--amount")]
        self._quantities = {*quantities, *getattr(self._settings, "as_number", ())}
        self._named = {name.casefold() for name in request.named}  # hand-written rules may spell a name in any case
        self._plan = Plan()

    def plan(self, survey: Survey) -> Plan:
        self._check_names()
        usable = {name: leaf for name, leaf in self._leaves.items() if not self._skip(name, leaf)}
        evidence = self._survey({name: leaf for name, leaf in usable.items() if leaf.type == "string"}, survey)
        habits = Habits.of(evidence.values(), doubts_points=self._stored.facts.delimiter == ";")
        glimpsed = {leaf: TextReading() for name, leaf in usable.items() if self._is_worth_a_glimpse(name, leaf)}
        seen = (survey(glimpsed, True) if glimpsed else {}) | evidence
        for name, leaf in usable.items():
            if leaf in evidence and self._stored.is_text(leaf):
                self._plan.evidence[name] = evidence[leaf]
            try:
                reader = self._reader(name, leaf, evidence.get(leaf), habits)
                self._plan.readers[name] = self._checked(reader, seen.get(leaf))
            except UnclearColumn as fault:
                self._give_up(name, leaf, fault)
        return self._plan

    def _is_worth_a_glimpse(self, name: str, leaf: Leaf) -> bool:
        """Typed values that are read as they stand, but may have been changed on their way here."""
        if self._stored.source.kind == "xlsx" and leaf.type in NUMBER_TYPES:
            return not self._target(name) and (self._is_time(name) or doubts.is_named_as_time(name))
        is_lazy = self._stored.source.kind == "spark"
        return (
            leaf.type == "string" and not (is_lazy or self._stored.is_text(leaf)) and bool(self._sought_in(name).codes)
        )

    def _checked(self, reader: Reader, evidence: Evidence | None) -> Reader:
        leaf, column, name = reader.leaf, reader.column, reader.column.name
        trained, given = self._request.expected.get(name), self._settings.of_column(name)
        if evidence and column.type in NUMBER_TYPES and not self._target(name):
            self._warn(name, doubts.about_serials(name, evidence, self._is_time(name)))
        if not (trained or name.casefold() in self._sought):
            return reader
        arrival = Arrival(column, leaf, self._stored.is_text(leaf), evidence, trained, self._sought_in(name), given)
        for warning in arrival.warnings():
            logger.warning("%s", warning)
        return replace(reader, code_width=arrival.code_width())

    def _check_names(self) -> None:
        if self._request.needed is None:
            for name in (*self._settings.text, *self._settings.columns):
                require_column(name, self._leaves, "--text" if name in self._settings.text else "the config")
        else:  # a shared config may name columns that only the training table has
            for name in {*self._settings.text, *self._settings.columns}.difference(self._leaves):
                if hint := suggest(name, self._request.named):
                    logger.warning("The table has no column %r, so what is set for it has no effect.%s", name, hint)
        by_case = Counter(name.lower() for name in self._leaves)
        for name, leaf in self._leaves.items():
            trained = self._request.expected.get(name)
            if trained and trained.namesakes != self._namesakes[leaf.name] - 1 and name == leaf.name:
                raise InputError(
                    f"The table has {self._namesakes[leaf.name]} columns named {name!r}, and training had "
                    f"{trained.namesakes + 1}, so it is unclear which the rules mean. Rename or remove the others."
                )
            if self._namesakes[leaf.name] > 1 and name != leaf.name and leaf.name.strip():
                self._warn(name, f"Several columns are named {leaf.name!r}. Column {leaf.position + 1} is {name!r}.")
            elif by_case.pop(name.lower(), 0) > 1:
                self._warn(name, f"Another column differs from {name!r} only by case. SQL cannot tell them apart.")

    def _skip(self, name: str, leaf: Leaf) -> bool:
        named = name.casefold() in self._named
        if leaf.type is None and not (leaf.empty and name in self._request.expected):
            reason = f"its type is {leaf.stored_as}, which rules cannot test"
            if named and self._request.strict:
                raise InputError(f"Column {name!r} is needed, but {reason}.")
        elif not named and is_unnamed(leaf.name, leaf.position, self._stored.names):
            reason = "it has no name and no values" if leaf.empty else "it has no name, so it is taken for a row index"
        elif name.startswith("_riff_") or (not named and name in _OWN_COLUMNS):
            reason = "it is an earlier result of riff"
        else:
            return False
        self._plan.skipped[name] = reason
        if self._request.needed is None and self._request.strict and not leaf.empty and not self._is_dropped(name):
            if leaf.type is None:
                logger.warning("Column %r is skipped: %s. Convert it to numbers or text, or --drop it.", name, reason)
            else:
                logger.info("Column %r is skipped: %s.", name, reason)
        return True

    def _survey(self, strings: Mapping[str, Leaf], survey: Survey) -> dict[Leaf, Evidence]:
        """Every cell of a text file is looked at; of a typed table's strings, only those that may be something else."""
        whole, doubtful = {}, {}
        for name, leaf in strings.items():
            target = self._target(name)
            if (
                self._stored.is_text(leaf)
                or target not in (None, "string")
                or (not target and name in self._quantities)
            ):
                whole[leaf] = self._reading(name)
            elif target is None and self._may_be_mistyped(name):
                doubtful[leaf] = self._reading(name)
        heads = survey(doubtful, True) if doubtful else {}
        whole |= {leaf: doubtful[leaf] for leaf, head in heads.items() if not head.is_plainly_text()}
        return survey(whole, False) if whole else {}

    def _may_be_mistyped(self, name: str) -> bool:
        return name not in self._duties and self._request.needed is None and not self._is_dropped(name)

    def _reader(self, name: str, leaf: Leaf, evidence: Evidence | None, habits: Habits) -> Reader:
        target, trained = self._target(name), self._request.expected.get(name)
        if leaf.type == "string" and (leaf.empty or (evidence and not evidence.present)):
            target = target or self._sought_in(name).type
        if leaf.empty and not self._stored.is_text(leaf):
            return self._as(name, leaf, target or leaf.type or "string")
        if leaf.type != "string":
            return self._typed(name, leaf, self._converted_type(name, leaf))
        if trained and not self._accepts_text(name, leaf, trained):
            raise changed_kind(trained, "string")
        if evidence is None:
            if target in (None, "string"):
                return self._typed(name, leaf, "string")
            return self._as(name, leaf, target or "string", self._reading(name))
        zone_is_known = bool(self._settings.of_column(name).zone)
        sought, may_be_codes = self._sought_in(name), evidence.counts["padded"] or evidence.counts["huge"]
        is_quantity = name in self._quantities or (sought.type == "double" and (sought.is_bounded or not may_be_codes))
        guesser = TypeGuesser(name, evidence, self._reading(name), habits, zone_is_known, is_quantity)
        if target is not None:
            guess = self._as_given(guesser, target)
        elif self._stored.is_text(leaf):
            guess = guesser.infer()
        elif (guess := self._mistyped(guesser)).type == "string":
            self._warn(name, guess.warning)
            return self._reader(name, leaf, None, habits)
        self._warn(name, guess.warning)
        return replace(
            self._as(name, leaf, guess.type, guess.reading, self._is_cast(leaf, guess.type, evidence)),
            plain=evidence.is_plain(guess.type, guess.reading),
            tidy=not evidence.counts["untidy"],
            serials=guess.type in TIME_TYPES and bool(evidence.counts["serial"]),
        )

    def _is_cast(self, leaf: Leaf, kind: ColumnType, evidence: Evidence) -> bool:
        """Whether exported SQL is to cast the text. It cannot read times but in ISO form."""
        return not self._stored.is_text(leaf) and (kind not in TIME_TYPES or evidence.all_are("plain_time"))

    def _typed(self, name: str, leaf: Leaf, kind: ColumnType) -> Reader:
        """Typed values stay as they are, but for those that are declared missing, and text that training parsed."""
        trained, reading = self._request.expected.get(name), self._reading(name)
        learned = trained.reading if trained else None
        if kind == "string" and learned and trained and not trained.stored_as_text:
            return self._as(name, leaf, kind, reading)
        own = (learned or TextReading()).model_copy(update={"missing": reading.missing})
        reader = self._as(name, leaf, kind, own, stored_as_text=kind == "string")
        if not (len(reader.missing) or learned):
            reader = self._as(name, leaf, kind)
        return replace(reader, serials=leaf.type in NUMBER_TYPES and kind in TIME_TYPES)

    def _as_given(self, guesser: TypeGuesser, target: ColumnType) -> TypeGuess:
        name, evidence, reading = guesser.name, guesser.evidence, guesser.reading
        trained = self._request.expected.get(name)
        if trained is None:
            return guesser.read_as(target)
        if target == "string":
            return TypeGuess(target, reading, doubts.about_look_alikes(name, evidence))
        if evidence.present and not evidence.with_serials_as_times().fits_any(target):
            found: ColumnType = "double" if evidence.all_are(".") else "string"
            raise changed_kind(trained, found, f", such as {evidence.examples[0]!r}")
        given = self._settings.of_column(name)
        if target in NUMBER_TYPES and not given.decimal:
            return guesser.numbers_as_learned(target)
        return (
            guesser.times_as_learned(target)
            if target in TIME_TYPES and not given.date_order
            else guesser.read_as(target)
        )

    def _mistyped(self, guesser: TypeGuesser) -> TypeGuess:
        """Someone chose to store this as text, so a doubt leaves it text, and so does the look of a code."""
        name, evidence, as_stored = guesser.name, guesser.evidence, TypeGuess("string", guesser.reading)
        if not guesser.is_quantity and evidence.looks_like_codes():
            return as_stored
        try:
            guess = guesser.infer()
        except UnclearColumn as fault:
            if guesser.is_quantity:
                raise
            return replace(as_stored, warning=f"{fault} It is stored as text and stays so.")
        if guess.type == "string":
            return guess
        found = f"Column {name!r} is stored as text but read as {FAMILIES[guess.type]}"
        if guess.type in TIME_TYPES and not evidence.all_are("plain_time"):
            found += ", which exported SQL expects"
        return replace(guess, warning=f"{found}. To keep it text, pass --text {name!r}. {guess.warning}".strip())

    def _converted_type(self, name: str, leaf: Leaf) -> ColumnType:
        stored, chosen, target = leaf.type or "string", self._settings.of_column(name).type, self._target(name)
        if target is None or target == stored:
            return stored
        if stored in TIME_TYPES and target in TIME_TYPES:
            return target if chosen or target != "date" else "timestamp_ntz"
        if stored in NUMBER_TYPES and target in NUMBER_TYPES:
            return target if chosen == "double" or target == "float" else stored
        trained = self._request.expected.get(name)
        if stored == "boolean" and trained and trained.reading and trained.reading.words:
            return "string"
        if trained and not chosen:
            # Codes become numbers in pandas or a spreadsheet, and a sheet's times lose their format.
            in_sheet = target in TIME_TYPES and self._stored.source.kind == "xlsx"
            if stored in NUMBER_TYPES and (target == "string" or in_sheet):
                return target
            raise changed_kind(trained, stored)
        if (stored, target) in _CONVERSIONS:
            return target
        raise InputError(f"Column {name!r} is stored as {stored}, which cannot be read as {chosen}. Convert it first.")

    def _accepts_text(self, name: str, leaf: Leaf, trained: Column) -> bool:
        """JSON and pandas often carry times and decimals as text. Other types that became text have changed."""
        carried = trained.type in ("string", "decimal", *TIME_TYPES) or trained.reading is not None
        return carried or self._stored.is_text(leaf) or self._settings.of_column(name).type is not None

    def _as(
        self, name: str, leaf: Leaf, kind: ColumnType, reading: TextReading | None = None, stored_as_text: bool = False
    ) -> Reader:
        trained = self._request.expected.get(name)
        trained_zone, given_zone = trained and trained.zone, self._settings.of_column(name).zone
        kind = "double" if kind == "decimal" and leaf.type != "decimal" else kind
        precision, scale = leaf.digits if leaf.digits and kind == "decimal" else (None, None)
        column = Column(
            name=name,
            type=kind,
            path=leaf.path if len(leaf.path) > 1 else None,
            zone=(trained_zone or given_zone or "UTC") if kind == "timestamp" else None,
            precision=precision,
            scale=scale,
            reading=reading,
            namesakes=self._namesakes[leaf.name] - 1,
            stored_as_text=stored_as_text,
        )
        return Reader(leaf, column, given_zone or trained_zone or "UTC")

    def _reading(self, name: str) -> TextReading:
        own, trained = self._settings.of_column(name), self._request.expected.get(name)
        reading = (trained and trained.reading) or TextReading()
        if trained and trained.type == "string" and (trained.reading is None or trained.stored_as_text):
            reading = TextReading(literal=MISSING_TEXT[1:], missing=reading.missing)
        elif not trained and (words := self._sought_in(name).texts.intersection(MISSING_TEXT[1:])):
            reading = TextReading(literal=tuple(sorted(words)))  # in the rule `country = 'NA'`, NA is a value
        given = own.model_dump(include={"decimal", "date_order", "unit", "literal"}, exclude_none=True)
        if own.missing:
            given["missing"] = tuple(dict.fromkeys((*reading.missing, *own.missing)))
        if self._settings.encoding and not self._settings.encoding.startswith("utf"):
            given["encoding"] = self._settings.encoding
        return reading.model_copy(update=given)

    def _sought_in(self, name: str) -> Sought:
        return self._sought.get(name) or self._sought.get(name.casefold()) or Sought()

    def _is_time(self, name: str) -> bool:
        return self._duties.get(name) == "--time"

    def _target(self, name: str) -> ColumnType | None:
        trained = self._request.expected.get(name)
        return self._settings.of_column(name).type or (trained.type if trained else None)

    def _give_up(self, name: str, leaf: Leaf, fault: UnclearColumn) -> None:
        if self._is_dropped(name) and name.casefold() not in self._named:
            self._plan.readers[name] = self._as(name, leaf, "string")
        elif name in self._request.expected or (self._request.strict and self._matters(name)):
            raise UnclearColumn(f"{self._stored.facts.doubt} {fault}".strip())
        else:
            self._plan.skipped[name] = str(fault)
            if self._request.strict:
                self._warn(name, f"{fault} The column is skipped.")

    def _is_dropped(self, name: str) -> bool:
        return name in getattr(self._settings, "drop", ())

    def _matters(self, name: str) -> bool:
        return name.casefold() in self._named or (self._request.needed is None and not self._is_dropped(name))

    def _warn(self, name: str, message: str) -> None:
        if message and self._matters(name):
            logger.warning("%s", message)
