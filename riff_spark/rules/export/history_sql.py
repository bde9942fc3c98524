"""History values as the steps of a query, to be joined to the events.

Each event enters its key's window at one moment and leaves it at another. The changes are added up for each key and
moment, and a running total gives the value at every event's time. Every frame starts at UNBOUNDED PRECEDING, so a busy
key costs one sort; a sliding frame would be recomputed for each row.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from riff_spark.base.epochs import micros_in
from riff_spark.base.label_words import fraud_spellings
from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.rules.export.dialects import Dialect
from riff_spark.rules.export.sql import Writer
from riff_spark.rules.expression import column
from riff_spark.rules.history import OF_A_NUMBER, HistoryValue, Timeline
from riff_spark.rules.meaning.timeline import event_time, refuse_hindsight, require_report_time
from riff_spark.rules.meaning.times import fixed_offset
from riff_spark.rules.syntax.text import to_text

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

DEFAULT_TABLE = "transactions"
ROW = "riff_row"  # the table's alias

_MILLION = 1_000_000
_BEFORE = "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
_UP_TO = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"


@dataclass(frozen=True)
class Tables:
    """The names of the tables that a query reads."""

    events: str = DEFAULT_TABLE
    reports: str | None = None
    past: str | None = None
    labelled: bool = True  # False where `events` has no label column, so the labels are in `past` alone


class Source(NamedTuple):
    """What a SELECT needs, to read the table's rows as `ROW` with their history values."""

    steps: dict[str, str]  # for its WITH clause
    joined: str  # for its FROM clause
    references: dict[str, str]  # the SQL of each history value's column


def history_source(ruleset: "RuleSet", dialect: Dialect, tables: Tables) -> Source:
    joined = f"{dialect.table(tables.events)} AS {ROW}"
    if not ruleset.history:
        return Source({}, joined, {})
    if "micros" not in dialect.forms:
        dialect.refuse(f"{to_text(ruleset.history[0].expression())} is a history value")
    events = _Events(ruleset, dialect, tables)
    by_keys: defaultdict[tuple[str, ...], dict[int, HistoryValue]] = defaultdict(dict)
    for number, value in enumerate(ruleset.history, 1):
        by_keys[tuple(sorted(set(value.keys)))][number] = value
    steps, references = events.steps(), dict[str, str]()
    for group, (keys, values) in enumerate(by_keys.items(), 1):
        name = f"riff_history_{group}"
        steps |= _Ledger([events.key_names[key] for key in keys], dialect).steps(name, values)
        matches = [f"{name}.{events.key_names[key]} = {events.key(key)}" for key in keys]
        joined += f"\nLEFT JOIN {name} ON {' AND '.join(matches)} AND {name}.riff_at = {events.time}"
        references |= {value.name: f"{name}.{value.name}" for value in values.values()}
    return Source(steps, joined, references)


def with_clause(steps: Mapping[str, str]) -> str:
    indented = {name: "  " + sql.replace("\n", "\n  ") for name, sql in steps.items()}
    return "WITH " + ", ".join(f"{name} AS (\n{sql}\n)" for name, sql in indented.items()) + "\n" if steps else ""


def select(kept: Iterable[str], added: Mapping[str, str], source: str) -> str:
    columns = [", ".join(kept), *(f"{sql} AS {name}" for name, sql in added.items())]
    return "SELECT " + ",\n  ".join(filter(None, columns)) + f"\nFROM {source}"


class _Events:
    """Each event's keys, its time in microseconds, and what it gives to each value: NULL if nothing."""

    def __init__(self, ruleset: "RuleSet", dialect: Dialect, tables: Tables) -> None:
        self._timeline = timeline = ruleset.timeline or Timeline()
        self._values, self._dialect, self._tables = ruleset.history, dialect, tables
        self._frauds = [value for value in self._values if value.function == "frauds"]
        self._columns = {each.name: each for each in (*timeline.columns, *ruleset.columns)}
        self._writer = Writer(self._columns, dialect)
        self._check()
        self.time = self._micros(event_time(timeline))
        keys = dict.fromkeys(key for value in self._values for key in value.keys)
        self.key_names = {key: f"riff_key_{number}" for number, key in enumerate(keys, 1)}

    def key(self, name: str) -> str:
        return self._writer.key(column(name))

    def steps(self) -> dict[str, str]:
        tables, timeline, steps = self._tables, self._timeline, {}
        own = self._dialect.table(tables.events)
        if self._frauds and tables.reports:
            listed = {"riff_fraud_id": self._dialect.identifier(timeline.id or "")}
            if timeline.reported_at and timeline.reported_at not in self._columns:
                listed["riff_report_time"] = f"min({self._micros(timeline.reported_at)})"
            steps["riff_reports"] = select([], listed, self._dialect.table(tables.reports)) + "\nGROUP BY 1"
        parts = [self._select(own, [value for value in self._values if tables.labelled or value not in self._frauds])]
        if tables.past:
            parts += self._past(self._dialect.table(tables.past), own, steps)
        return steps | {"riff_events": "\nUNION ALL\n".join(parts)}

    def _past(self, past: str, own: str, steps: dict[str, str]) -> list[str]:
        if self._timeline.id is None:
            return [f"{self._select(past, self._values)}\nWHERE {self.time} < (SELECT min({self.time}) FROM {own})"]
        event_id = self._writer.value(column(self._timeline.id))
        steps["riff_ids"] = select([], {"riff_id": event_id}, own)
        shared = f"EXISTS (SELECT 1 FROM riff_ids WHERE riff_id = {event_id})"
        parts = [f"{self._select(past, self._values)}\nWHERE NOT {shared}"]
        if self._frauds and not self._tables.reports:  # with no label in the table, the past's copy knows of the fraud
            label = self._writer.value(column(self._timeline.label or ""))
            unlabelled = f" AND NOT EXISTS (SELECT 1 FROM {own} WHERE {label} IS NOT NULL)" * self._tables.labelled
            parts.append(f"{self._select(past, self._frauds)}\nWHERE {shared}{unlabelled}")
        return parts

    def _select(self, table: str, fed: Sequence[HistoryValue]) -> str:
        added = {name: self.key(key) for key, name in self.key_names.items()} | {"riff_time": self.time}
        for number, value in enumerate(self._values, 1):
            added[f"riff_value_{number}"] = self._given(value) if value in fed else "NULL"
        if self._frauds and self._tables.reports:
            table += f" LEFT JOIN riff_reports ON riff_fraud_id = {self._writer.value(column(self._timeline.id or ''))}"
        return select([], added, table)

    def _given(self, value: HistoryValue) -> str:
        tests, given = [self._writer.condition(value.where).text] if value.where else [], "1"
        if value.function == "frauds":
            tests, given = [*tests, self._is_fraud()], self._known()
        elif value.value and value.function in OF_A_NUMBER:
            given = self._writer.number(value.value)
            tests.append(f"abs({given}) <= 1.7976931348623157e308")
        elif value.value:
            given = self._writer.key(value.value)
        test = " AND ".join(f"({test})" if tests[1:] else test for test in tests)
        return f"CASE WHEN {test} THEN {given} END" if tests else given

    def _is_fraud(self) -> str:
        if self._tables.reports:
            return "riff_fraud_id IS NOT NULL"
        text = self._dialect.form("to_string", self._writer.value(column(self._timeline.label or ""))).text
        words = map(self._dialect.string, fraud_spellings(self._timeline.positive))
        return f"lower(trim({text})) IN ({', '.join(words)})"

    def _known(self) -> str:
        name, time = self._timeline.reported_at, self._columns.get(self._timeline.time or "")
        if name is None:
            return f"{self.time} + {round((self._timeline.report_delay_days or 0) * micros_in('days'))}"
        return "riff_report_time" if self._tables.reports and name not in self._columns else self._micros(name, time)

    def _micros(self, name: str, beside: Column | None = None) -> str:
        """Given another time column, instants and wall clocks are read like it."""
        form, known, unit = self._dialect.form, self._columns.get(name), self._timeline.time_unit
        kind = known.type if known else "double" if unit else "unknown"
        if kind not in (*TIME_TYPES, "unknown") and not (unit and kind in NUMBER_TYPES):
            raise InputError(f"Column {name!r} holds no times. If it holds numbers, give their unit with --time-unit.")
        if unit and kind in NUMBER_TYPES:
            scaled = f"{self._writer.number(column(name))} * {micros_in(unit)}"
            return f"CASE WHEN abs({scaled}) < 4.6e18 THEN {form('to_whole', form('round', f'({scaled})')).text} END"
        time = self._writer.value(column(name))
        if known and beside and beside.type in TIME_TYPES and (kind == "timestamp") != (beside.type == "timestamp"):
            zone = (known if kind == "timestamp" else beside).zone or "UTC"
            if offset := fixed_offset(zone):
                return f"({self._micros(name)} {'+' if kind == 'timestamp' else '-'} ({offset * _MILLION}))"
            if offset is None:
                clock = ("wall_clock", time) if kind == "timestamp" else ("in_utc", form("midnight", time))
                time, kind = form(*clock, self._dialect.string(zone)).text, "timestamp_ntz"
        return form(f"micros_{kind}" if f"micros_{kind}" in self._dialect.forms else "micros", time).text

    def _check(self) -> None:
        timeline = self._timeline
        event_time(timeline)
        refuse_hindsight(timeline, self._values)
        for value in self._frauds[:1]:
            require_report_time(timeline, value)
            if not self._tables.reports and not (timeline.label and (self._tables.labelled or self._tables.past)):
                raise InputError(
                    f"{to_text(value.expression())} needs to know the frauds. Give --label, or --reports with the "
                    "name of their table. The labels may be in --past alone."
                )
            if self._tables.reports and timeline.id is None:
                raise InputError("--reports needs --id, the column by which it names the events.")


class _Ledger:
    """The values of one set of keys. An event is seen after the moment it enters, up to the one at which it leaves."""

    def __init__(self, keys: Sequence[str], dialect: Dialect) -> None:
        self._keys, self._dialect = keys, dialect
        self._moments = ["riff_time"]
        self._sightings: dict[str, str] = {}
        self._changes = {"riff_first": "min(riff_moment)"}
        self._totals: dict[str, str] = {}

    def steps(self, name: str, values: Mapping[int, HistoryValue]) -> dict[str, str]:
        results = {value.name: self._result(value, number) for number, value in values.items()}
        keys, present = self._keys, " AND ".join(f"{key} IS NOT NULL" for key in (*self._keys, "riff_time"))
        moments = "".join(f"\n    WHEN {place} THEN {moment}" for place, moment in enumerate(self._moments))
        places = " UNION ALL ".join(f"SELECT {place} AS riff_moment" for place in range(len(self._moments)))
        return {
            f"{name}_events": f"{select(['*'], self._sightings, 'riff_events')}\nWHERE {present}",
            f"{name}_moments": select(
                ["*"], {"riff_at": f"CASE riff_moment{moments}\n  END"}, f"{name}_events CROSS JOIN ({places}) AS m"
            ),
            f"{name}_changes": select([*keys, "riff_at"], self._changes, f"{name}_moments")
            + f"\nWHERE riff_at IS NOT NULL\nGROUP BY {', '.join(keys)}, riff_at",
            f"{name}_totals": select([*keys, "riff_at", "riff_first"], self._totals, f"{name}_changes"),
            name: select([*keys, "riff_at"], results, f"{name}_totals") + "\nWHERE riff_first < 1",
        }

    def _result(self, value: HistoryValue, number: int) -> str:
        given, span = f"riff_value_{number}", value.seconds * _MILLION
        enters, leaves, one = "riff_time", f"riff_time + {span}", f"CASE WHEN {given} IS NOT NULL THEN 1 END"
        match value.function:
            case "min" | "max":
                return self._extreme(value.function, given, span)
            case "sum" | "avg":
                return self._sum(value.function, given, leaves)
            case "seconds_since_last":
                latest = self._running("max", self._change("max", {enters: f"{given} * riff_time"}))
                elapsed = self._dialect.form("to_double", f"riff_at - {latest}").text
                return f"CASE WHEN riff_at - {latest} <= {span} THEN {elapsed} / 1e6 END"
            case "distinct":  # a sighting counts until the next one takes its place
                after = f"riff_next_{number}"
                alike = ", ".join([*self._keys, given])
                self._sightings[after] = f"lead(riff_time) OVER (PARTITION BY {alike} ORDER BY riff_time)"
                leaves = f"CASE WHEN {after} < {leaves} THEN {after} ELSE {leaves} END"
            case "frauds":
                in_time = f"{given} < {leaves}"
                enters = f"CASE WHEN {in_time} THEN greatest({given}, riff_time) END"
                one = f"CASE WHEN {in_time} THEN 1 END"
        return self._balance(one, enters, leaves)

    def _sum(self, function: str, given: str, leaves: str) -> str:
        """Wholes and millionths are summed apart, as the kernel sums them, so that the result is the same double."""
        form = self._dialect.form
        whole = form("to_whole", given).text
        rest = form("to_whole", f"(({given} - {whole}) * {_MILLION} + sign({given}) * 0.5)").text
        wholes, millionths = (self._balance(part, "riff_time", leaves) for part in (whole, rest))
        count = "1"
        if function == "avg":
            count = f"nullif({self._balance(f'CASE WHEN {given} IS NOT NULL THEN 1 END', 'riff_time', leaves)}, 0)"
        exact = form("to_double", f"{wholes} * {_MILLION} + {millionths}").text
        return (
            f"CASE WHEN abs({wholes}) < {2**62 // _MILLION}"
            f" THEN {exact} / ({count} * 1e6)"
            f" ELSE ({form('to_double', wholes).text} + {millionths} / 1e6) / {count} END"
        )

    def _extreme(self, function: str, given: str, span: int) -> str:
        """Time is cut into blocks of one window. An event is seen from its entry to the end of that block, and from the
        start of the next block until it leaves.
        """
        block = f"riff_at - mod(mod(riff_at, {span}) + {span}, {span})"
        entered = self._running(function, self._change(function, {"riff_time": given}), block)
        leaving = self._change(function, {f"riff_time + {span}": given})
        staying = self._running(function, leaving, block, f"riff_at DESC {_UP_TO}")
        pick = "greatest" if function == "max" else "least"
        return f"{pick}(coalesce({entered}, {staying}), coalesce({staying}, {entered}))"

    def _balance(self, amount: str, enters: str, leaves: str) -> str:
        total = self._running("sum", self._change("sum", {enters: amount, leaves: f"-{amount}"}))
        return self._dialect.form("to_whole_type", f"coalesce({total}, 0)").text

    def _change(self, function: str, amounts: Mapping[str, str]) -> str:
        """The column that gathers, for each key and time, the amounts that fall on these moments."""
        self._moments += [moment for moment in amounts if moment not in self._moments]
        cases = " ".join(f"WHEN {self._moments.index(moment)} THEN {amount}" for moment, amount in amounts.items())
        return _named(self._changes, "riff_change", f"{function}(CASE riff_moment {cases} END)")

    def _running(self, function: str, change: str, block: str = "", order: str = f"riff_at {_BEFORE}") -> str:
        parts = ", ".join(filter(None, [*self._keys, block]))
        return _named(self._totals, "riff_total", f"{function}({change}) OVER (PARTITION BY {parts} ORDER BY {order})")


def _named(columns: dict[str, str], prefix: str, sql: str) -> str:
    name = next((name for name, known in columns.items() if known == sql), f"{prefix}_{len(columns) + 1}")
    columns[name] = sql
    return name
