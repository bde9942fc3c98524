"""The conditions of a rule. Each is true or false on every row: `missing` says whether a missing value passes."""

from numbers import Integral, Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, StrictStr, field_validator
from pydantic.dataclasses import dataclass

from riff_spark.rules.expression import Node, all_of, any_of, call, column, literal, normal_number
from riff_spark.rules.subjects import STRICT, Expressible, Name, Subject
from riff_spark.rules.syntax.limits import MAX_ITEMS, MAX_POINTS
from riff_spark.rules.syntax.parser import parse_condition


def _bound(number: Any) -> int | float | None:
    if number is None:
        return None
    if isinstance(number, bool) or not isinstance(number, Real) or not abs(number) <= 1.7976931348623157e308:  # type: ignore[operator]
        raise ValueError("a bound must be a finite number")
    return normal_number(int(number) if isinstance(number, Integral) else float(number))


Bound = Annotated[StrictInt | float | None, BeforeValidator(_bound)]
Category = StrictStr | StrictBool | Annotated[StrictInt, Field(gt=-(2**63), lt=2**63)]


class _ValueTest(Expressible):
    """A test that SQL leaves unknown when one of its inputs is missing."""

    missing: bool

    def test(self) -> Node:
        raise NotImplementedError

    def inputs(self) -> tuple[Node, ...]:
        raise NotImplementedError

    def expression(self) -> Node:
        """TRUE just where the condition holds."""
        if not self.missing:
            return self.test()
        return any_of([self.test(), *(call("is_null", value) for value in self.inputs())])

    def excluding(self) -> Node:
        """FALSE just where the condition does not hold: the form that may stand under a NOT."""
        if self.missing:
            return self.test()
        return all_of([self.test(), *(call("not", call("is_null", value)) for value in self.inputs())])


@dataclass(frozen=True, config=STRICT)
class Interval(_ValueTest):
    subject: Subject
    low: Bound = None
    high: Bound = None
    low_inclusive: bool = False
    high_inclusive: bool = True
    missing: bool = False
    kind: Literal["interval"] = "interval"

    def __post_init__(self) -> None:
        if self.low is None and self.high is None:
            raise ValueError("an interval needs a low or a high bound")

    def inputs(self) -> tuple[Node, ...]:
        return (self.subject.expression(),)

    def test(self) -> Node:
        sides = ((">=" if self.low_inclusive else ">", self.low), ("<=" if self.high_inclusive else "<", self.high))
        return all_of(call(op, *self.inputs(), literal(bound)) for op, bound in sides if bound is not None)


@dataclass(frozen=True, config=STRICT)
class CategorySet(_ValueTest):
    subject: Subject
    values: tuple[Category, ...]
    negated: bool = False
    missing: bool = False
    kind: Literal["categories"] = "categories"

    @field_validator("values")
    @classmethod
    def _sorted(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        if len({type(value) for value in values}) != 1:
            raise ValueError("a set needs one or more values of one type")
        return tuple(sorted(set(values)))

    def inputs(self) -> tuple[Node, ...]:
        return (self.subject.expression(),)

    def test(self) -> Node:
        arguments = (*self.inputs(), *map(literal, self.values))
        if len(self.values) == 1:
            return Node("!=" if self.negated else "=", arguments)
        return call("not", Node("in", arguments)) if self.negated else Node("in", arguments)


@dataclass(frozen=True, config=STRICT)
class Comparison(_ValueTest):
    """Two columns compared. `missing` passes rows in which either is missing."""

    left: Name
    right: Name
    operator: Literal["=", "!=", "<", "<=", ">", ">="]
    missing: bool = False
    kind: Literal["comparison"] = "comparison"

    def inputs(self) -> tuple[Node, ...]:
        return column(self.left), column(self.right)

    def test(self) -> Node:
        return Node(self.operator, self.inputs())


@dataclass(frozen=True, config=STRICT)
class NullTest(Expressible):
    subject: Subject
    is_null: bool = True
    kind: Literal["null"] = "null"

    def expression(self) -> Node:
        test = call("is_null", self.subject.expression())
        return test if self.is_null else call("not", test)

    def excluding(self) -> Node:
        return self.expression()


@dataclass(frozen=True, config=STRICT)
class SqlCondition(Expressible):
    """A hand-written expression. It holds where SQL would find it true."""

    sql: str
    kind: Literal["sql"] = "sql"

    def __post_init__(self) -> None:
        self.expression()

    def expression(self) -> Node:
        return parse_condition(self.sql)

    def excluding(self) -> Node:
        return call("coalesce", self.expression(), literal(False))


Plain = Interval | CategorySet | NullTest | Comparison | SqlCondition


@dataclass(frozen=True, config=STRICT)
class Item:
    points: Annotated[StrictInt, Field(ge=-MAX_POINTS, le=MAX_POINTS)]
    condition: Annotated[Plain, Field(discriminator="kind")]

    def __post_init__(self) -> None:
        if not self.points:
            raise ValueError("an item's points cannot be 0")


@dataclass(frozen=True, config=STRICT)
class Points(Expressible):
    """Holds where the items that hold have at least `threshold` points together."""

    items: Annotated[tuple[Item, ...], Field(min_length=1, max_length=MAX_ITEMS)]
    threshold: Annotated[StrictInt, Field(gt=-(2**63), lt=2**63)]
    kind: Literal["points"] = "points"

    def expression(self) -> Node:
        tests = tuple(item.condition.expression() for item in self.items)
        return call(">=", Node("points", tests, tuple(item.points for item in self.items)), literal(self.threshold))

    def excluding(self) -> Node:
        return self.expression()


Condition = Annotated[Plain | Points, Field(discriminator="kind")]
