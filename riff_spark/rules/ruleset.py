"""A rule set: the public face of the rule language."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from typing import Any

from riff_spark.columns import Column
from riff_spark.rules.expression import Node
from riff_spark.rules.formats import json_file, text_file
from riff_spark.rules.formats.files import read_rule_file, write_whole
from riff_spark.rules.history import HistoryValue, Timeline
from riff_spark.rules.meaning.binding import bind
from riff_spark.rules.rule import Rule


@dataclass(frozen=True, init=False, repr=False)
class RuleSet:
    """An ordered OR of rules, with the type and reading of each column that they use.

    >>> RuleSet.from_text("large: amount > 900").save("rules.json")
    >>> rules = RuleSet.load("rules.json")
    >>> rules.apply(pandas.DataFrame({"amount": [20, 950]}))["riff_alert"].tolist()
    [False, True]
    """

    rules: tuple[Rule, ...]
    columns: tuple[Column, ...]
    # The trees of a rule file as they were parsed, so that a fault found later still has its line and position.
    _written: tuple[Node, ...] = field(compare=False)
    timeline: Timeline | None = None  # only of rules with history

    def __init__(
        self,
        rules: Iterable[Rule] = (),
        columns: Iterable[Column] | Mapping[str, Column] = (),
        _written: Iterable[Node] = (),
        timeline: Timeline | None = None,
    ) -> None:
        object.__setattr__(self, "rules", tuple(rules))
        known = {column.name: column for column in (columns.values() if isinstance(columns, Mapping) else columns)}
        object.__setattr__(self, "columns", tuple(known[name] for name in self.column_names if name in known))
        object.__setattr__(self, "_written", tuple(_written))
        object.__setattr__(self, "timeline", timeline if timeline and self.history else None)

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
        """The columns that the rules need."""
        return list(dict.fromkeys(name for rule in self.rules for name in rule.columns))

    @property
    def history(self) -> tuple[HistoryValue, ...]:
        """The distinct history values that the rules test."""
        return tuple(dict.fromkeys(value for rule in self.rules for value in rule.history))

    @property
    def reads(self) -> list[str]:
        """The columns that the rules test once `with_history` has added the history values."""
        return list(dict.fromkeys(name for rule in self.rules for name in rule.reads))

    @property
    def has_actions(self) -> bool:
        """Whether a rule says THEN REVIEW, THEN DECLINE or THEN ALLOW."""
        return any(rule.action for rule in self.rules)

    @property
    def condition_count(self) -> int:
        """The conditions of all rules, those of exclusions and the items of points rules too."""
        return sum(len(rule.plain_conditions) for rule in self.rules)

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "RuleSet":
        """Read a rules.json, a text file of hand-written rules, or a `models:/NAME@champion` address."""
        if str(source).startswith("models:/"):
            return _above("tracking.registry").load_rules(str(source))
        return cls(*read_rule_file(source))

    @classmethod
    def from_json(cls, text: str) -> "RuleSet":
        """Read the text of a rules.json."""
        return cls(*json_file.from_json(text, "The JSON text"))

    @classmethod
    def from_text(cls, text: str) -> "RuleSet":
        """Read hand-written rules: one SQL condition a line, optionally after `name:`."""
        return cls(*text_file.from_text(text))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the rules as JSON. A failure leaves an earlier file whole."""
        write_whole(path, self.to_json())

    def to_json(self) -> str:
        """The text of a rules.json."""
        return json_file.to_json(self)

    def to_text(self) -> str:
        """One rule a line. The text can be edited and read back."""
        return text_file.to_text(self)

    def to_sql(self, dialect: str = "spark") -> str:
        """One Boolean expression, ready to follow WHERE."""
        from riff_spark.rules.export.queries import where_clause  # sqlglot is slow to import

        return where_clause(self, dialect)

    def to_sql_file(self) -> str:
        """The same expression for Spark, with a comment above each rule."""
        from riff_spark.rules.export.queries import commented_sql

        return commented_sql(self)

    def bind(self, columns: Mapping[str, Column]) -> "RuleSet":
        """These rules over a table's columns. Raises when one is absent or has changed kind."""
        return RuleSet(*bind(self, columns, self._written))

    def with_timeline(self, timeline: Timeline | None) -> "RuleSet":
        """These rules, remembering the time column and the reports that their history values were made with."""
        return RuleSet(self.rules, self.columns, self._written, timeline)

    def apply(self, table: Any, **settings: Any) -> Any:
        """The Spark, pandas or Arrow table with `riff_alert`, `riff_rules` and, if rules have one, `riff_action`.

        The keywords are the flags of `riff apply`, such as `time` and `past`. History values are computed, unless
        the table has their columns from `with_history`.
        """
        return _above("pipelines.apply").apply_rules(self, table, **settings)

    def with_history(self, table: Any, **settings: Any) -> Any:
        """The table with a column for each history value, as the logged model takes it. Keywords as for `apply`."""
        return _above("pipelines.apply").add_history(self, table, **settings)


def _above(name: str) -> Any:
    """The public conveniences reach up to higher layers when called; importing the core never loads them."""
    return import_module(f"riff_spark.{name}")
