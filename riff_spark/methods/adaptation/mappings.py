"""The semantic mappings: what a test written for the source market could mean in the target."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from riff_spark.columns import TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.features.edges import roundest
from riff_spark.methods.adaptation.formula import ConstantTest
from riff_spark.methods.adaptation.profile import Distribution, Profile
from riff_spark.methods.adaptation.units import converted, measured_columns, on_earlier_clock, shifted
from riff_spark.rules.expression import Node, column_names, fingerprint, normal_number, renamed

_ROUNDING_SLACK = 0.02  # of the tail's share, given up for a rounder threshold


@dataclass(frozen=True)
class Option:
    test: Node
    mapping: str
    reason: str


@dataclass(frozen=True)
class Limit:
    name: str
    column: str
    source: str
    target: str


@dataclass(frozen=True)
class Mappings:
    """All but `renames` name columns as the target does."""

    source: Profile
    target: Profile
    columns: Mapping[str, Column]
    renames: Mapping[str, str] = field(default_factory=dict)
    rates: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, float] = field(default_factory=dict)
    limits: Sequence[Limit] = ()
    counterparts: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)

    def options(self, written: Node) -> list[Option]:
        """Distinct options in the order in which ties are settled: declared, unchanged, inferred."""
        test = renamed(written, self.renames)
        options: dict[str, Option] = {}
        identity = Option(test, "identity", "unchanged")
        for option in (*self._declared(test), identity, *self._inferred(written)):
            key = fingerprint(option.test)
            options.setdefault(key, identity if key == fingerprint(test) else option)
        return list(options.values())

    def _declared(self, test: Node) -> Iterator[Option]:
        names, plain = measured_columns(test), ConstantTest.of(test)
        if plain and len(names) == 1:
            yield from self._at_local_limits(plain, names[0])
            yield from self._with_counterparts(plain, names[0])
        if (exchanged := converted(test, self.rates)) != test:
            rates = dict.fromkeys(f"{self.rates[name]:g}" for name in column_names(test) if name in self.rates)
            yield Option(exchanged, "currency", f"converted at the rate {' and '.join(rates)}")
        for name in names:
            if hours := self.shifts.get(name):
                reason = f"the target's clock is {abs(hours):g} h {'ahead' if hours > 0 else 'behind'}"
                yield from (Option(each, "time zone", reason) for each in self._shifted(test, plain, name, hours))

    def _at_local_limits(self, test: ConstantTest, name: str) -> Iterator[Option]:
        for limit in self.limits:
            if limit.column == name and any(_spells(limit.source, constant) for constant in test.constants):
                constants = [_like(limit.target, c, name) if _spells(limit.source, c) else c for c in test.constants]
                reason = f"{limit.name} is {limit.source} in the source and {limit.target} in the target"
                yield Option(test.with_constants(constants), "local limit", reason)

    def _with_counterparts(self, test: ConstantTest, name: str) -> Iterator[Option]:
        known = self.counterparts.get(name, {})
        found = {c: others for c in test.constants for text, others in known.items() if _spells(text, c)}
        if found and not test.is_bound:
            constants = [_like(text, c, name) for c in test.constants for text in found.get(c, [str(c)])]
            reason = "; ".join(f"{value} is {' or '.join(others)}" for value, others in found.items())
            yield Option(test.with_constants(constants), "counterpart", reason)

    def _shifted(self, test: Node, plain: ConstantTest | None, name: str, hours: float) -> list[Node]:
        if self.columns[name].type not in TIME_TYPES:
            return shifted(plain, hours) if plain and plain.subject.op == "column" else []
        if plain and plain.subject.op == "hour" and hours == int(hours):
            return shifted(plain, hours)
        is_duration = sum(self.columns[each].type in TIME_TYPES for each in column_names(test)) > 1
        is_null_test = "is_null" in (test.op, *(argument.op for argument in test.args))
        if is_duration or is_null_test or self.columns[name].type == "date":
            return []
        return [on_earlier_clock(test, name, hours)]

    def _inferred(self, written: Node) -> Iterator[Option]:
        if (before := ConstantTest.of(written)) is None:
            return
        after = replace(before, subject=renamed(before.subject, self.renames))
        source, target = self.source.of(before), self.target.of(after)
        if source is None or target is None or not target.values:
            return
        if len({isinstance(value, str) for value in (*source.values[:1], target.values[0], *after.constants)}) == 1:
            yield from (_at_equal_percentile if after.is_bound else _at_equal_rank)(after, source, target)


def _at_equal_percentile(test: ConstantTest, source: Distribution, target: Distribution) -> Iterator[Option]:
    bound_is_below = test.op in (">", "<=")  # a value equal to the bound lies on the lower side
    places = (bisect_right if bound_is_below else bisect_left)(source.values, test.constants[0])
    if places in (0, len(source.values)) or len(target.values) < 2:
        return
    share = source.shares[places - 1]
    misses = np.abs(target.shares[:-1] - share)
    gaps = np.flatnonzero(misses <= max(misses.min(), _ROUNDING_SLACK * min(share, 1 - share)))
    low, high = target.values[gaps[0]], target.values[gaps[-1] + 1]
    if isinstance(low, str) or isinstance(high, str):
        bound = low if bound_is_below else high
    elif bound_is_below:
        bound = normal_number(float(roundest(low, math.nextafter(high, low))))
    else:
        bound = normal_number(float(roundest(math.nextafter(low, high), high)))
    side = f"upper {100 * (1 - share):.3g}%" if test.op.startswith(">") else f"lower {100 * share:.3g}%"
    yield Option(test.with_constants([bound]), "percentile", f"the {side} of rows, as in the source")


def _at_equal_rank(test: ConstantTest, source: Distribution, target: Distribution) -> Iterator[Option]:
    """The source's commonest country becomes the target's. Values too rare for the profile rank last."""
    ranked = dict.fromkeys([*source.commonest_first, *test.constants])
    peers = dict(zip(ranked, target.commonest_first, strict=False))
    if constants := [peers[constant] for constant in test.constants if constant in peers]:
        yield Option(test.with_constants(constants), "frequency", "as common in the target, by rank, as in the source")


def _spells(text: str, constant: Any) -> bool:
    try:
        return text == constant or (not isinstance(constant, str) and _number(text) == constant)
    except ValueError:
        return False


def _like(text: str, constant: Any, name: str) -> Any:
    """A value from the config, which is text, in the type of the constant that it replaces."""
    try:
        return text if isinstance(constant, str) else _number(text)
    except ValueError:
        raise InputError(f"The config maps {constant} in {name!r} to {text!r}, but a number is needed.") from None


def _number(text: str) -> int | float:
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return normal_number(int(text) if text.lstrip("-").isdigit() else float(text))
