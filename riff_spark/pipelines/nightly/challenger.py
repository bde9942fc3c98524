"""Learn the night's challenger from the rows before the holdout."""

import logging
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riff_spark.errors import InputError
from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import share
from riff_spark.io.tables import Table
from riff_spark.monitoring.rule_health import Daily, is_measurable
from riff_spark.monitoring.surge import surge_start
from riff_spark.monitoring.watch import Observed, Watch
from riff_spark.pipelines.nightly.data import WindowRows
from riff_spark.pipelines.steps.learn import budget_of, learn_rules
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.subjects import Weekday
from riff_spark.settings.nightly import NightlySettings
from riff_spark.settings.train import DEFAULT_RULES

logger = logging.getLogger(__name__)

# A rule learned from a few days alone must be a plain case: many frauds, and few false alerts.
_FRESH_RULES = 2
_FRESH_FRAUDS = 8
_FRESH_SHARE = 0.3  # of the surge
_FRESH_PRECISION = 0.7
_FRESH_BUDGET = 0.8  # the most that such rules may take from the others
_STEADY_ALERTS = 10  # keeps the ratio of two small counts near 1
_DEEPEST_CUT = 0.5  # of the aim; a larger excess is a fault in the data, which no aim mends


def learn_challenger(table: Table, inside: WindowRows, live: RuleSet, settings: NightlySettings) -> RuleSet:
    """Live rules hold their place unless clearly beaten. One that cannot be measured holds it regardless."""
    budget = budget_of(settings)
    settings = settings.model_copy(update={f"max_{budget.kind}": budget.rate * (1 - settings.headroom)})
    kept = {rule.id: rule for rule in (load_rules(settings.keep).bind(table.columns) if settings.keep else ())}
    fixed = kept | {rule.id: rule for rule in _Learner(table, inside, settings).not_measurable(live)}
    if settings.rule_cap:
        if (room := settings.rule_cap - len(fixed) + len(kept)) < 1:
            logger.warning("Rules that are not measurable fill --max-rules, so nothing new is learned. Raise it.")
            return RuleSet(fixed.values(), table.columns)
        settings = settings.model_copy(update={"max_rules": room})
    return _within(budget, fixed, live, _Learner(table, inside, settings))


def _within(budget: Budget, fixed: dict[str, Rule], live: RuleSet, learner: "_Learner") -> RuleSet:
    """Rules can fit the cards and terminals of the learning days, which only later days reveal."""
    rules, aim = _learn_around(fixed, live, learner), budget_of(learner.settings).rate
    spent, rows = learner.spent_on_holdout(rules)
    if spent <= (aim + budget.rate) / 2 * rows:  # half of the headroom is left for the days to come
        return rules
    logger.info("The challenger leaves too little headroom on the holdout: learning a tighter one")
    aim *= max(_DEEPEST_CUT, (aim * rows + _STEADY_ALERTS) / (spent + _STEADY_ALERTS))
    stricter = replace(learner, settings=learner.settings.model_copy(update={f"max_{budget.kind}": aim}))
    with _quiet():
        tighter = _learn_around(fixed, live, stricter)
    return tighter if len(tighter) > len(fixed) and learner.spent_on_holdout(tighter)[0] < spent else rules


def _learn_around(fixed: dict[str, Rule], live: RuleSet, learner: "_Learner") -> RuleSet:
    table, settings = learner.table, learner.settings
    learned = learner.learn_window(list(fixed.values()), live)
    # A pattern that is a few days old can pass for one of those weekdays, and such a rule would hide its surge.
    known = {*fixed, *(rule.id for rule in live)}
    rules = RuleSet((rule for rule in learned if rule.id in known or not _tests_a_weekday(rule)), table.columns)
    fresh = learner.fresh_rules(rules, live) if settings.searches else None
    if fresh is None:
        return learned
    budget, room = budget_of(settings), (settings.rule_cap or DEFAULT_RULES) - len(fresh.rules)
    if fresh.spent_before + fresh.spent > budget.rate or len(rules) - len(fixed) > room:
        logger.info("Making room for the new pattern")
        limits = {f"max_{budget.kind}": budget.rate - fresh.spent, "max_rules": room}
        with _quiet():
            tighter = learner.learn_window(list(fixed.values()), rules, **limits)
        if learner.frauds_gained(rules, [*tighter, *fresh.rules], fresh.first_day) <= 0:
            return learned
        rules = tighter
    return RuleSet({rule.id: rule for rule in (*rules, *fresh.rules)}.values(), table.columns)


@dataclass(frozen=True)
class _Fresh:
    rules: list[Rule]
    first_day: int  # of the pattern
    spent: float  # the rate that they add, since the pattern began
    spent_before: float  # the rate of the other rules, over all learning days


@dataclass(frozen=True)
class _Learner:
    table: Table
    inside: WindowRows
    settings: NightlySettings

    def learn(self, first_day: int, fixed: list[Rule], live: RuleSet, **changes: Any) -> RuleSet:
        table = self.inside.learning_table(first_day, RuleSet([*fixed, *live], self.table.columns))
        incumbents = RuleSet((rule for rule in live if rule.id not in {each.id for each in fixed}), live.columns)
        with tempfile.TemporaryDirectory() as folder:
            keep = Path(folder, "keep.json")
            RuleSet(fixed, table.columns).save(keep)
            changes |= {"test_fraction": 0.0, "keep": str(keep) if fixed else None}
            settings = self.settings.model_copy(update=changes)
            with prepare(table, settings, incumbents) as prepared:
                return learn_rules(prepared, settings)

    def learn_window(self, fixed: list[Rule], live: RuleSet, **changes: Any) -> RuleSet:
        """A live rule is kept or dropped whole, so a few false alerts too many can cost all of its frauds.

        The search then runs again without it, which lets a tighter form take its place.
        """
        rules = self.learn(0, fixed, live, **changes)
        staying = RuleSet((rule for rule in live if rule.id in {each.id for each in rules}), live.columns)
        if len(staying) == len(live) or self.frauds_gained(live, rules) >= 0:
            return rules
        with _quiet():
            mended = self.learn(0, fixed, staying, **changes)
        return mended if self.frauds_gained(rules, mended) > 0 else rules

    def frauds_gained(self, old: Iterable[Rule], new: Iterable[Rule], first_day: int = 0) -> int:
        """On the learning days from `first_day` on."""
        pair = self._observe(old, new)
        gained = pair.challenger_alerts - pair.champion_alerts
        return int(gained[first_day : self.inside.window.first_holdout_day, 0].sum())

    def spent_on_holdout(self, rules: RuleSet) -> tuple[int, int]:
        """The alerts that count toward the budget, and the rows that do."""
        observed, first = self._observe(rules), self.inside.window.first_holdout_day
        spent = budget_of(self.settings).spent
        return int(spent(observed.champion_alerts[first:].sum(axis=0))), int(spent(observed.totals[first:].sum(axis=0)))

    def not_measurable(self, live: RuleSet) -> list[Rule]:
        if not (self.inside.has_unlabelled and len(live)):
            return []
        hits = self._observe(live).hits
        return [rule for rule in live if not is_measurable(hits[rule.id], self.inside.window.holdout_days)]

    def fresh_rules(self, rules: RuleSet, live: RuleSet) -> _Fresh | None:
        """Rules for a pattern that began inside the window.

        Over the whole window such a rule may look poor, since the same kind of payment was innocent until lately.
        So when the frauds that `rules` miss have surged, the days since then are searched by themselves.
        """
        window, observed, budget = self.inside.window, self._observe(rules), budget_of(self.settings)
        totals, alerts = (counts[: window.first_holdout_day] for counts in (observed.totals, observed.champion_alerts))
        missed, rows = totals[:, 0] - alerts[:, 0], totals.sum(axis=1)
        if (start := surge_start(missed, rows)) is None:
            return None
        logger.info("Missed frauds have surged since %s: looking for a new pattern", window.date_of(start))
        excess = missed[start:].sum() - missed[:start].sum() * rows[start:].sum() / rows[:start].sum()
        accepted: list[Rule] = []
        spent = 0.0
        found = self._search_since(start, rules, live, _rate(budget, alerts[start:], totals[start:]))
        displaced = [rule for rule in live if rule.id not in {each.id for each in rules}]
        for rule in (*displaced, *found):  # last night's answer to the same surge comes first
            if len(accepted) == self._most_fresh_rules:
                break
            pair = self._observe([*rules, *accepted], [*rules, *accepted, rule])
            added = (pair.challenger_alerts - pair.champion_alerts)[start : window.first_holdout_day]
            (frauds, false_alerts, _), rate = added.sum(axis=0), _rate(budget, added, totals[start:])
            least = max(_FRESH_FRAUDS, _FRESH_SHARE * excess, _FRESH_PRECISION * (frauds + false_alerts))
            if frauds >= least and spent + rate <= _FRESH_BUDGET * budget.rate:
                accepted, spent = [*accepted, rule], spent + rate
        return _Fresh(accepted, start, spent, _rate(budget, alerts, totals)) if accepted else None

    @property
    def _most_fresh_rules(self) -> int:
        return min(_FRESH_RULES, (self.settings.rule_cap or DEFAULT_RULES) - 1)

    def _search_since(self, start: int, rules: RuleSet, live: RuleSet, spent: float) -> Sequence[Rule]:
        """What the learner adds to `rules`, given a whole budget more."""
        budget, most = budget_of(self.settings), self._most_fresh_rules
        limits = {f"max_{budget.kind}": min(spent + budget.rate, 0.999), "max_rules": most, "confidence": None}
        limits |= {"min_precision": max(self.settings.min_precision, _FRESH_PRECISION), "points": None}
        try:
            with _quiet():
                return self.learn(start, list(rules), live, **limits).rules[len(rules) :] if most else ()
        except InputError:  # too few frauds in those days to learn from
            return ()

    def _observe(self, first: Iterable[Rule], second: Iterable[Rule] = ()) -> Observed:
        window, labels, columns = self.inside.window, self.inside.labels, self.table.columns
        watch = Watch(
            RuleSet(first, columns), RuleSet(second, columns), window, self.settings.time, labels, window.days
        )
        return watch.over(self.inside.rows_for(watch.rules))


def _tests_a_weekday(rule: Rule) -> bool:
    return any(isinstance(getattr(condition, "subject", None), Weekday) for condition in rule.conditions)


def _rate(budget: Budget, alerts: Daily, totals: Daily) -> float:
    return share(budget.spent(alerts.sum(axis=0)), budget.spent(totals.sum(axis=0)))


@contextmanager
def _quiet() -> Iterator[None]:
    """The learner has said all there is to say about the table, and a side search's few rows are no fault of it."""
    package = logging.getLogger("riff_spark")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
