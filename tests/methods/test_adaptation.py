"""The mappings, the solver and the pruning, each against a plain computation on raw rows."""

from itertools import product

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riff_spark import RuleSet
from riff_spark.engines.local import LocalRows
from riff_spark.features.labels import read_labels
from riff_spark.methods.adaptation.mappings import Limit, Mappings
from riff_spark.methods.adaptation.profile import profile_rows
from riff_spark.methods.adaptation.reduction import Template, reduced
from riff_spark.methods.adaptation.search import pick_rules
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.syntax.text import to_text
from tests.support.payments import payments
from tests.support.tables import opened

SOURCE, TARGET = payments(400, seed=1), payments(400, seed=2)
TABLE = opened(TARGET)
LABELS = read_labels(TABLE.rows, "is_fraud", None)
DECLARED = {"rates": {"amount": 1.7}, "shifts": {"ts": 5}, "counterparts": {"country": {"NG": ["DE", "RO"]}}}

tests = st.one_of(
    st.builds("amount {} {}".format, st.sampled_from(["<", ">", ">="]), st.sampled_from([40, 90, 150, 300])),
    st.builds("hour(ts) {} {}".format, st.sampled_from(["<=", ">"]), st.integers(3, 21)),
    st.builds("age >= {}".format, st.integers(25, 70)),
    st.sampled_from(["country = 'NG'", "country NOT IN ('NG', 'US')", "verified", "ip_state != address_state"]),
)
rule_texts = st.builds(
    lambda form, parts: form.format(*parts),
    st.sampled_from(["{}", "{} AND {}", "{} AND {} AND {}", "{} AND ({} OR {})", "{} AND NOT ({} AND {})"]),
    st.tuples(tests, tests, tests),
)
weights = st.tuples(st.integers(0, 9), st.integers(1, 40), st.integers(0, 2), st.integers(0, 3)).map(
    lambda four: np.array(four) * [0.5, 0.5, -0.5, -0.5]
)


def mappings(rules, source=SOURCE, target=TARGET, **declared):
    profiles = [profile_rows(LocalRows(table), rules, "any") for table in (source, target)]
    return Mappings(profiles[0].shareable(rules), profiles[1], opened(target).columns, **declared)


def options(text, source=SOURCE, target=TARGET, **declared):
    rules = RuleSet.from_text(text)
    found = Template.of(rules[0], mappings(rules, source, target, **declared)).options[0]
    return [(option.mapping, to_text(option.test)) for option in found]


def benefit(rule, earlier, weights):
    covered, alerts = fired(RuleSet(earlier), TARGET).any(axis=0), fired(RuleSet([rule]), TARGET)[0]
    classes = LABELS.classes(TARGET["is_fraud"])
    kinds = [(classes == kind) & (covered == is_covered) for kind in (1, 0) for is_covered in (True, False)]
    return float(np.dot([(alerts & kind).sum() for kind in kinds], weights))


def best_by_brute_force(template, earlier, weights):
    choices = product(*(range(len(each)) for each in template.options))
    return max(benefit(template.adapted(choice), earlier, weights) for choice in choices)


def picked(texts, current, weights, **how):
    rules = RuleSet.from_text("\n".join(texts))
    between = mappings(rules, **DECLARED)
    with reduced(TABLE.rows, [Template.of(rule, between) for rule in rules], current, LABELS, TABLE.columns) as target:
        return pick_rules(target, weights, **how)


@given(st.lists(rule_texts, min_size=1, max_size=2), rule_texts, weights)
@settings(max_examples=30)
def test_each_pick_is_the_best_that_brute_force_finds(texts, current, weights):
    current = RuleSet.from_text(current)
    picks, earlier = picked(texts, current, weights), list(current)
    outcomes = picks.recommended + picks.others
    for place, outcome in enumerate(picks.recommended):
        best = max(best_by_brute_force(each.template, earlier, weights) for each in outcomes[place:])
        rule = outcome.template.adapted(outcome.best.choice)
        assert outcome.best.benefit == best == benefit(rule, earlier, weights) > 0
        earlier.append(rule)
    for outcome in picks.others:
        assert outcome.best.benefit == best_by_brute_force(outcome.template, earlier, weights) <= 0


@given(st.lists(rule_texts, min_size=3, max_size=6), weights, st.integers(1, 4))
@settings(max_examples=15)
def test_pruning_never_changes_the_answer(texts, weights, k):
    pruned, full = (picked(texts, RuleSet(), weights, k=k, prune=prune) for prune in (True, False))
    assert (pruned.recommended, pruned.others) == (full.recommended, full.others)
    assert pruned.solver_runs <= full.solver_runs == pruned.unpruned_runs


def test_pruning_saves_runs_and_of_equal_rules_the_first_is_taken():
    texts = ["amount > 900", "amount > 150", "150 < amount", "age >= 79"]
    picks = picked(texts, RuleSet(), np.array([0, 5.0, 0, -1]), k=1)
    assert picks.recommended[0].template.rule.to_text() == "amount > 150"
    assert (picks.solver_runs, picks.unpruned_runs) == (2, 4)


@pytest.mark.parametrize(
    ("text", "converted"),
    [
        ("amount > 100", "amount > 170"),
        ("100 <= abs(amount)", "170 <= abs(amount)"),
        ("amount IN (10, 20)", "amount IN (17, 34)"),
        ("amount / age > 2", "amount / age > 3.4"),
        ("age / amount > 3.4", "age / amount > 2"),
        ("2 * amount + 10 > 100", "2 * amount + 17 > 170"),
        ("amount > 1234567.89", "amount > 2098765.413"),
        ("amount > if(age > 30, 5000, 10)", "amount > CASE WHEN age > 30 THEN 8500 ELSE 17 END"),
        ("if(age > 30, amount, 10) > 100", "CASE WHEN age > 30 THEN amount ELSE 17 END > 170"),
        ("if(amount > 10, 3, 1) > 2", "CASE WHEN amount > 17 THEN 3 ELSE 1 END > 2"),
        ("amount > 10 * 1000 + greatest(20, 30)", "amount > 17 * 1000 + greatest(34, 51)"),
        ("amount > age * 10", "amount > age * 17"),
        ("round(amount, 1) > 10", "round(amount, 1) > 17"),
        ("ln(amount) > 5", "ln(amount / 1.7) > 5"),
        ("amount / amount > 3", None),
        ("amount > 0", None),
    ],
)
def test_currency_converts_the_constants_that_are_money(text, converted):
    assert dict(options(text, rates={"amount": 1.7})).get("currency") == converted


@pytest.mark.parametrize("hours", [-9, 1, 6, 5.5])
@pytest.mark.parametrize("text", ["hour(ts) >= 20", "hour(ts) < 4", "hour(ts) IN (1, 23)", "day_of_week(ts) >= 6"])
def test_one_time_zone_option_flags_the_same_events_on_the_other_clock(text, hours):
    later = pa.table({"ts": SOURCE["ts"].to_numpy() + np.timedelta64(int(hours * 60), "m")})
    shifted = [sql for mapping, sql in options(text, target=later, shifts={"ts": hours}) if mapping == "time zone"]
    assert np.array_equal(fired(RuleSet.from_text(shifted[-1]), later), fired(RuleSet.from_text(text), SOURCE))


@pytest.mark.parametrize("op", [">", ">=", "<", "<="])
@pytest.mark.parametrize("bound", [3, 200, 2500])
def test_the_percentile_option_passes_the_same_share_of_rows(op, bound):
    rng = np.random.default_rng(0)
    source, target = (pa.table({"x": rng.lognormal(4, 1.3, 60_000).round() * scale}) for scale in (1, 137.3))
    moved = dict(options(f"x {op} {bound}", source, target))["percentile"]
    before, after = (
        fired(RuleSet.from_text(sql), rows).mean() for sql, rows in ((f"x {op} {bound}", source), (moved, target))
    )
    assert abs(before - after) < 0.06 * min(before, 1 - before)


def test_categories_get_declared_counterparts_and_those_of_equal_rank():
    source, target = (pa.table({"c": [*first * 9, *second * 6]}) for first, second in ("ab", "zy"))
    assert options("c != 'b'", source, target, counterparts={"c": {"b": ["p", "q"]}}) == [
        ("counterpart", "c NOT IN ('p', 'q')"),
        ("identity", "c != 'b'"),
        ("frequency", "c != 'y'"),
    ]


def test_a_local_limit_replaces_only_its_own_value():
    limits = [Limit("cash report", "amount", "100.0", "7500")]
    assert options("amount >= 100", limits=limits)[0] == ("local limit", "amount >= 7500")
    assert "local limit" not in dict(options("amount >= 101", limits=limits))


def test_a_shared_profile_is_small_and_names_no_rare_value():
    rng = np.random.default_rng(0)
    table = pa.table({"x": rng.lognormal(4, 1, 50_000), "who": ["common"] * 49_996 + ["Ada"] * 4})
    rules = RuleSet.from_text("x > 100 AND who != 'nobody'")
    profile = profile_rows(LocalRows(table), rules, "source").shareable(rules)
    assert profile.frequencies["who"].values == ["common"]
    quantiles = profile.quantiles["x"]
    assert len(quantiles.values) < 400 and sum(quantiles.rows) == 50_000
    assert sum(np.array(quantiles.rows)[np.array(quantiles.values) > 100]) == sum(table["x"].to_numpy() > 100)
