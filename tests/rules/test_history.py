import json
import re

import pytest

from riff_spark import InputError, RuleSet
from riff_spark.columns import Column
from riff_spark.rules.history import Timeline
from tests.support.samples import SAMPLES

WRITTEN = [
    "count(BY card LAST 1 HOUR) >= 5",
    "count(BY card, shop LAST 90 DAYS) = 0",
    "count(BY card LAST 1 DAY WHERE amount < 1 OR shop = 'x') > 2",
    "sum(amount BY card LAST 6 HOURS) + amount > 1000",
    "amount / avg(amount BY card LAST 30 DAYS) > 4",
    "min(abs(amount) BY card LAST 90 MINUTES) < 1 AND NOT (max(amount BY card LAST 45 SECONDS) > 5)",
    "count(DISTINCT card BY shop LAST 1 DAY) > 9",
    "seconds_since_last(BY card LAST 1 DAY) < 60 OR seconds_since_last(BY card LAST 1 DAY) IS NULL",
    'frauds(BY "the shop" LAST 30 DAYS) > 0',
    'sum("by" BY last, count LAST 2 DAYS WHERE last > count) > 0',
]
TIMELINE = Timeline(time="paid_at", label="is_fraud", report_delay_days=7)


@pytest.mark.parametrize("text", WRITTEN)
def test_a_history_rule_prints_as_written_and_survives_both_formats(text):
    rules = RuleSet.from_text(text).with_timeline(TIMELINE)
    assert rules[0].to_text() == text
    assert json.loads(rules.to_json())["format_version"] == 2
    assert RuleSet.from_json(rules.to_json()) == rules == RuleSet.from_text(rules.to_text())
    assert rules.timeline == TIMELINE


def test_spellings_of_one_window_are_one_rule():
    texts = ["count(BY card LAST 1 WEEK) > 1", "COUNT(by card last 7 day) > 1", "count(BY card LAST 168 hours) > 1"]
    assert len({RuleSet.from_text(text)[0].id for text in texts}) == 1


def test_rules_without_history_stay_version_1_and_may_name_columns_like_its_words():
    rules = RuleSet.from_text("by > 1 AND last < count AND sum = frauds").with_timeline(TIMELINE)
    assert rules.column_names == ["by", "last", "count", "sum", "frauds"]
    assert list(json.loads(rules.to_json())) == ["format_version", "columns", "rules"]
    assert json.loads(rules.to_json())["format_version"] == 1


def test_each_value_has_a_column_of_its_own_that_any_table_format_takes():
    values = RuleSet.from_text("\n".join(WRITTEN)).history
    assert len({value.name for value in values}) == len(values) == 11
    assert all(re.fullmatch("[a-z0-9_]{1,63}", value.name) for value in values)


def test_the_sample_of_version_2_opens_whole():
    text = (SAMPLES / "rules_v2.json").read_text()
    rules = RuleSet.from_json(text)
    assert [rule.to_text() for rule in rules] == WRITTEN
    assert rules.to_json() == text
    assert rules.history[0].name == "riff_count_by_card_1h_847d34"  # logged models ask for it by this name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("count(BY card LAST 0 HOURS) > 1", "position 20: a window of zero"),
        ("count(BY card LAST 600 WEEKS) > 1", "the limit is 3,660 days"),
        (f"count(BY card LAST {'9' * 5000} WEEKS) > 1", "the limit is 3,660 days"),
        ("count(BY card LAST 1.5 HOURS) > 1", "a whole number of weeks"),
        ("count(BY card LAST 1 MONTH) > 1", "a whole number of weeks"),
        ("count(BY card LAST -1 DAY) > 1", "a whole number of weeks"),
        ("count(BY card) > 1", "expected LAST"),
        ("count(BY 'card' LAST 1 DAY) > 1", "the column that holds the key"),
        ("sum(BY card LAST 1 DAY) > 1", r"as in sum\(amount BY card LAST 1 DAY\)"),
        ("max(a, b) > 1", "use greatest"),
        ("max(count(BY card LAST 1 DAY) BY shop LAST 1 DAY) > 1", "do not nest"),
        ("count(BY card LAST 1 DAY WHERE frauds(BY card LAST 1 DAY) > 0) > 1", "do not nest"),
        ("count(BY card LAST 1 DAY)", "is a number, but true or false is needed"),
        ("fraud(BY card LAST 1 DAY) > 0", "Did you mean 'frauds'"),
    ],
    ids=range(14),
)
def test_a_bad_history_value_is_refused_with_the_remedy(text, message):
    with pytest.raises(InputError, match=message):
        RuleSet.from_text(text)


def test_binding_checks_the_keys_and_the_summed_column():
    columns = {name: Column(name=name, type="string") for name in ("Card", "shop")}
    assert RuleSet.from_text("count(BY card LAST 1 DAY) > 1").bind(columns).history[0].keys == ("Card",)
    with pytest.raises(InputError, match="no column 'crad'.*position 10.*Did you mean 'Card'"):
        RuleSet.from_text("count(BY crad LAST 1 DAY) > 1").bind(columns)
    with pytest.raises(InputError, match="shop is text, but a number is needed"):
        RuleSet.from_text("sum(shop BY card LAST 1 DAY) > 1").bind(columns)
