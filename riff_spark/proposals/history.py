"""The history values that an analyst would try for a key, over round windows that suit the table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from riff_spark.rules.expression import Node, call, column
from riff_spark.rules.history import HistoryValue
from riff_spark.rules.subjects import History
from riff_spark.rules.syntax.text import to_text

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
LONGEST_WINDOW = 90 * _DAY
WARM_UP_SHARE = 0.3  # the most of a table's span that is given up so that the other rows have full windows
_WINDOWS = (_MINUTE, 10 * _MINUTE, _HOUR, 6 * _HOUR, *(days * _DAY for days in (1, 3, 7, 14, 30, 90)))
_SHORT_WINDOWS = (1, 10)  # for a table of minutes
_HANDICAP = 0.88
_REPORT_DAYS = (1, 3, 7, 14, 21, 30, 60, 90)


@dataclass(frozen=True)
class Windows:
    """In seconds, the shortest first."""

    plain: tuple[int, ...]
    of_frauds: tuple[int, ...]
    unreported: int = 0  # events this young cannot have been reported

    @classmethod
    def of(cls, tick: float, longest: float, report_delay: float | None) -> "Windows":
        """`tick` is the least step between two times. `report_delay` is None if nothing is known of reports."""
        plain = [each for each in _SHORT_WINDOWS * (longest < _HOUR) + _WINDOWS if tick <= each <= longest]
        if report_delay is None:
            return cls(tuple(plain), ())
        just_after = (int(report_delay // _DAY) + days for days in (1, 3))
        of_frauds = sorted({days * _DAY for days in (*just_after, *_REPORT_DAYS)})
        return cls(tuple(plain), tuple(each for each in of_frauds if report_delay < each <= longest), int(report_delay))

    @property
    def longest(self) -> int:
        return max((0, *self.plain, *self.of_frauds))

    @property
    def for_bursts(self) -> tuple[int, ...]:
        return tuple(each for each in self.plain if each in (10 * _MINUTE, _HOUR, _DAY, 7 * _DAY)) or self.plain[:2]

    @property
    def for_habits(self) -> tuple[int, ...]:
        return self.plain[-3:]

    def handicap(self, subject: History) -> float:
        """Each value in it is more to read, and a long window costs the rows that are too early for it."""
        is_long = 2 * max(value.seconds for value in subject.history) > self.longest
        return _HANDICAP ** (1 + len(subject.history) + is_long)


def candidates(key: str, partners: Sequence[str], amount: str | None, windows: Windows) -> list[History]:
    """`partners` are the other keys and codes, which are counted for each value of the key."""
    return [History(to_text(node)) for node in dict.fromkeys(_trees(key, partners, amount, windows))]


def _trees(key: str, partners: Sequence[str], amount: str | None, windows: Windows) -> Iterator[Node]:
    """The plainest first, since the first of equally good ones is taken."""

    def value(function: str, seconds: int, of: str | None = None, paired: str | None = None) -> Node:
        keys = (key, paired) if paired else (key,)
        return HistoryValue(function, keys, seconds, column(of) if of else None).expression()

    yield from (value("count", each) for each in windows.plain)
    yield from (value("seconds_since_last", each) for each in (*windows.for_bursts[-2:], *windows.plain[-1:]))
    for each in windows.of_frauds:
        yield value("frauds", each)
        yield call("/", value("frauds", each), value("count", each))
        if windows.unreported:
            yield call("/", value("frauds", each), call("-", value("count", each), value("count", windows.unreported)))
    if amount:
        yield from (value("sum", each, amount) for each in windows.plain)
        for each in (*windows.for_bursts[-2:], *windows.for_habits):
            yield call("/", column(amount), value("avg", each, amount))
            yield from (value(function, each, amount) for function in ("avg", "max"))
        yield from (call("/", column(amount), value("max", each, amount)) for each in windows.plain[-1:])
        for each in windows.for_bursts:
            yield from (value("min", each, amount), value("count", each, paired=amount))
    for partner in partners:
        yield from (value("count", each, paired=partner) for each in (*windows.for_bursts[-3:], *windows.for_habits))
        yield from (value("distinct", each, partner) for each in windows.for_bursts)
