"""Decide how each field is read: from its type, the user's settings, the training run and the cells themselves."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column, ColumnType, TextReading
from riff_spark.errors import InputError, require_column
from riff_spark.io.schema.fields import Leaf
from riff_spark.io.schema.naming import distinct_names, in_asked_spelling, in_expected_case, is_unnamed
from riff_spark.io.schema.readers import Reader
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

_OWN_COLUMNS = ("riff_alert", "riff_rules", "riff_probability", "riff_score")
_FAMILIES = {**dict.fromkeys(NUMBER_TYPES, "numbers"), **dict.fromkeys(TIME_TYPES, "times")}
_FAMILIES |= {"boolean": "Booleans", "string": "text"}
# Changes of kind that the config may ask for: those on which Arrow and Spark agree.
_CONVERSIONS = {(kind, "string") for kind in ("integer", "boolean", "date")}
_CONVERSIONS |= {(kind, "boolean") for kind in ("integer", "double", "float")} | {("boolean", "integer")}


@dataclass(frozen=True)
class Request:
    settings: ReadSettings
    expected: Mapping[str, Column]
    needed: Collection[str] | None  # None: every column that is not dropped
    strict: bool = True  # else a column that cannot be read is skipped
    if_empty: Mapping[str, ColumnType] = field(default_factory=dict)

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
        self._stored, self._request, self._settings = stored, request, request.settings
        leaves = [each for leaf in stored.leaves for each in _expected_fields(leaf, request) or [leaf]]
        listed = (getattr(self._settings, key, ()) for key in ("drop", "text", "columns", "as_number", "as_category"))
        names = in_asked_spelling(distinct_names([leaf.name for leaf in leaves]), request.named.union(*listed))
        names = in_expected_case(names, request.expected, request.named)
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
        for name, leaf in usable.items():
            if leaf in evidence and self._stored.is_text(leaf):
                self._plan.evidence[name] = evidence[leaf]
            try:
                self._plan.readers[name] = self._reader(name, leaf, evidence.get(leaf), habits)
            except UnclearColumn as fault:
                self._give_up(name, leaf, fault)
        return self._plan

    def _check_names(self) -> None:
        if self._request.needed is None:
            for name in (*self._settings.text, *self._settings.columns):
                require_column(name, self._leaves, "--text" if name in self._settings.text else "the config")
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
        if self._request.needed is None and self._request.strict and not leaf.empty:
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
            target = target or self._request.if_empty.get(name)
        if leaf.empty and not self._stored.is_text(leaf):
            return self._as(name, leaf, target or leaf.type or "string")
        if leaf.type != "string":
            return self._as(name, leaf, self._converted_type(name, leaf))
        if trained and not self._accepts_text(name, leaf, trained):
            raise self._changed_kind(name, "string")
        if evidence is None:
            parsed = target not in (None, "string") or (trained and trained.reading) or self._has_own_reading(name)
            return self._as(name, leaf, target or "string", self._reading(name) if parsed else None)
        zone_is_known = bool(self._settings.of_column(name).zone)
        guesser = TypeGuesser(name, evidence, self._reading(name), habits, zone_is_known, name in self._quantities)
        if target is not None:
            guess = self._as_given(guesser, target)
        elif self._stored.is_text(leaf):
            guess = guesser.infer()
        elif (guess := self._mistyped(guesser)).type == "string":
            self._warn(name, guess.warning)
            return self._reader(name, leaf, None, habits)
        self._warn(name, guess.warning)
        reader = self._as(name, leaf, guess.type, guess.reading)
        return replace(reader, plain=evidence.is_plain(guess.type, guess.reading), tidy=not evidence.counts["untidy"])

    def _as_given(self, guesser: TypeGuesser, target: ColumnType) -> TypeGuess:
        name, evidence, reading = guesser.name, guesser.evidence, guesser.reading
        trained = self._request.expected.get(name)
        if trained is None:
            return guesser.read_as(target)
        if target == "string":
            warning = "" if trained.reading else doubts.about_kept_words(name, evidence, reading)
            return TypeGuess(target, reading, warning or doubts.about_look_alikes(name, evidence))
        if evidence.present and not evidence.fits_any(target):
            found: ColumnType = "double" if evidence.all_are(".") else "string"
            raise self._changed_kind(name, found, f", such as {evidence.examples[0]!r}")
        if target in TIME_TYPES:
            self._warn(name, doubts.about_changed_times(name, evidence, target, guesser.zone_is_known))
        other = "," if reading.decimal == "." else "."
        inherited = None if self._settings.of_column(name).decimal else reading.decimal
        if inherited and evidence.all_are(other) and not evidence.all_are(inherited):
            guess = replace(guesser, reading=reading.model_copy(update={"decimal": other})).read_as(target)
            return replace(guess, warning=f"Column {name!r} has the decimal mark {other!r}, unlike in training.")
        return guesser.read_as(target)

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
        found = f"Column {name!r} is stored as text but read as {_FAMILIES[guess.type]}, which exported SQL expects"
        return replace(guess, warning=f"{found}. To keep it text, pass --text {name!r}.")

    def _converted_type(self, name: str, leaf: Leaf) -> ColumnType:
        stored, chosen, target = leaf.type or "string", self._settings.of_column(name).type, self._target(name)
        if target is None or target == stored:
            return stored
        if stored in TIME_TYPES and target in TIME_TYPES:
            return target if chosen or target != "date" else "timestamp_ntz"
        if stored in NUMBER_TYPES and target in NUMBER_TYPES:
            return target if chosen in ("double", "float") else stored
        trained = self._request.expected.get(name)
        if stored == "boolean" and trained and trained.reading and trained.reading.words:
            return "string"
        if not chosen:
            raise self._changed_kind(name, stored)
        if (stored, chosen) in _CONVERSIONS:
            return chosen
        raise InputError(f"Column {name!r} is stored as {stored}, which cannot be read as {chosen}. Convert it first.")

    def _accepts_text(self, name: str, leaf: Leaf, trained: Column) -> bool:
        """JSON and pandas often carry times and decimals as text. Other types that became text have changed."""
        carried = trained.type in ("string", "decimal", *TIME_TYPES) or trained.reading is not None
        return carried or self._stored.is_text(leaf) or self._settings.of_column(name).type is not None

    def _as(self, name: str, leaf: Leaf, kind: ColumnType, reading: TextReading | None = None) -> Reader:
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
            reading=reading or (trained.reading if trained and leaf.type == "boolean" and kind == "string" else None),
            namesakes=self._namesakes[leaf.name] - 1,
        )
        return Reader(leaf, column, given_zone or trained_zone or "UTC")

    def _reading(self, name: str) -> TextReading:
        own, trained = self._settings.of_column(name), self._request.expected.get(name)
        reading = (trained and trained.reading) or TextReading()
        if trained and trained.reading is None and trained.type == "string":
            reading = TextReading(literal=MISSING_TEXT[1:])
        given = own.model_dump(include={"decimal", "date_order", "unit", "literal"}, exclude_none=True)
        if own.missing:
            given["missing"] = tuple(dict.fromkeys((*reading.missing, *own.missing)))
        if self._settings.encoding and not self._settings.encoding.startswith("utf"):
            given["encoding"] = self._settings.encoding
        return reading.model_copy(update=given)

    def _has_own_reading(self, name: str) -> bool:
        return bool(self._settings.of_column(name).missing)

    def _target(self, name: str) -> ColumnType | None:
        trained = self._request.expected.get(name)
        return self._settings.of_column(name).type or (trained.type if trained else None)

    def _changed_kind(self, name: str, found: ColumnType, example: str = "") -> InputError:
        return InputError(
            f"Column {name!r} has changed kind: it held {_FAMILIES[self._request.expected[name].type]} in training "
            f"and holds {_FAMILIES[found]} here{example}. Convert it, or give its type under `columns` in the config."
        )

    def _give_up(self, name: str, leaf: Leaf, fault: UnclearColumn) -> None:
        if self._is_dropped(name) and name.casefold() not in self._named:
            self._plan.readers[name] = self._as(name, leaf, "string")
        elif name in self._request.expected or (self._request.strict and self._matters(name)):
            raise fault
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
