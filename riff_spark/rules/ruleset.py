"""Rules and rule sets."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import Any

from pydantic.dataclasses import dataclass

from riff_spark.columns import Column
from riff_spark.rules.conditions import Condition
from riff_spark.rules.expression import Node, all_of, call, fingerprint
from riff_spark.rules.subjects import STRICT, Expressible


@dataclass(frozen=True, config=STRICT)
class Rule(Expressible):
    """True where all `conditions` hold and no exclusion does. An exclusion is itself an AND of conditions."""

    conditions: tuple[Condition, ...]
    exclusions: tuple[tuple[Condition, ...], ...] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        if not all(self.exclusions):
            raise ValueError("an exclusion needs one or more conditions")

    def __hash__(self) -> int:
        return hash(self.id)

    @cached_property
    def id(self) -> str:
        """From the content alone: neither the name nor the order of conditions changes it."""
        return "r" + hashlib.sha256(fingerprint(self.expression()).encode()).hexdigest()[:10]

    def expression(self) -> Node:
        excluded = (call("not", all_of(condition.excluding() for condition in group)) for group in self.exclusions)
        return all_of([*(condition.expression() for condition in self.conditions), *excluded])


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class RuleSet:
    """An ordered OR of rules, with the type and reading of each column that they use.

    >>> RuleSet.load("rules.json").to_sql(dialect="duckdb")  # doctest: +SKIP
    """

    rules: tuple[Rule, ...]
    columns: tuple[Column, ...]
    # The trees of a rule file as they were parsed, so that a fault found later still has its line and position.
    _written: tuple[Node, ...] = dataclasses.field(compare=False)

    def __init__(
        self,
        rules: Iterable[Rule] = (),
        columns: Iterable[Column] | Mapping[str, Column] = (),
        _written: Iterable[Node] = (),
    ) -> None:
        object.__setattr__(self, "rules", tuple(rules))
        known = {column.name: column for column in (columns.values() if isinstance(columns, Mapping) else columns)}
        object.__setattr__(self, "columns", tuple(known[name] for name in self.column_names if name in known))
        object.__setattr__(self, "_written", tuple(_written))

    def __len__(self) -> int:
        return len(self.rules)

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def __getitem__(self, position: int) -> Rule:
        return self.rules[position]

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return _above("report.training_page").rules_html(self)

    @property
    def column_names(self) -> list[str]:
        return list(dict.fromkeys(name for rule in self.rules for name in rule.columns))

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "RuleSet":
        """Read a rules.json, a text file of hand-written rules, or a `models:/NAME@champion` address."""
        if str(source).startswith("models:/"):
            return _above("pipelines.steps.rule_files").load_rules(str(source))
        from riff_spark.rules.formats.files import read_rule_file

        return read_rule_file(source)

    @classmethod
    def from_json(cls, text: str) -> "RuleSet":
        from riff_spark.rules.formats.json_file import from_json

        return from_json(text, "The JSON text")

    @classmethod
    def from_text(cls, text: str) -> "RuleSet":
        """Read hand-written rules: one SQL condition a line, optionally after `name:`."""
        from riff_spark.rules.formats.text_file import from_text

        return from_text(text)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the rules as JSON. A failure leaves an earlier file whole."""
        from riff_spark.rules.formats.files import write_whole

        write_whole(path, self.to_json())

    def to_json(self) -> str:
        from riff_spark.rules.formats.json_file import to_json

        return to_json(self)

    def to_text(self) -> str:
        """One rule a line. The text can be edited and read back."""
        from riff_spark.rules.formats.text_file import to_text

        return to_text(self)

    def to_sql(self, dialect: str = "spark") -> str:
        """One Boolean expression, ready to follow WHERE."""
        from riff_spark.rules.export.queries import where_clause

        return where_clause(self, dialect)

    def to_sql_file(self) -> str:
        """The same expression for Spark, with a comment above each rule."""
        from riff_spark.rules.export.queries import commented_sql

        return commented_sql(self)

    def bind(self, columns: Mapping[str, Column]) -> "RuleSet":
        """These rules over a table's columns. Raises when one is absent or has changed kind."""
        from riff_spark.rules.meaning.binding import bind

        return bind(self, columns, self._written)

    def apply(self, table: Any) -> Any:
        """The Spark, pandas or Arrow table with `riff_alert` and `riff_rules` added."""
        return _above("pipelines.apply").apply_rules(self, table)


def _above(name: str) -> Any:
    """The public conveniences reach up to higher layers when called; importing the core never loads them."""
    return import_module(f"riff_spark.{name}")
