"""Rules must not rest on what will not come again: cards, dates, bursts and copies."""

import numpy as np
import pyarrow as pa
import pytest

from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.settings.train import TrainSettings
from tests.support.blocks import labelled, learned, noisy_payments

ROWS, DAYS = 12_000, 90
START = np.datetime64("2025-03-01", "s")


def profiled(table, **settings):
    settings = TrainSettings(label="fraud", derive=False, **settings)
    with prepare(open_table(table, settings), settings) as prepared:
        return prepared


def kinds(table, **settings):
    return {name: use.kind for name, use in profiled(table, **settings).uses.items() if name not in ("fraud", "at")}


@pytest.fixture(scope="module")
def events():
    """Each stolen card is abused for three days, and eight merchants are always risky."""
    random = np.random.default_rng(0)
    seconds, card, merchant = (random.integers(count, size=ROWS) for count in (DAYS * 86_400, 400, 150))
    stolen = np.repeat(random.choice(400, 30, replace=False), 15)
    card[:450], seconds[:450] = stolen, np.repeat(np.arange(30) * 3 * 86_400, 15) + seconds[:450] // 30
    risk = np.where(np.arange(ROWS) < 450, 1, np.where(merchant % 20 == 7, 0.6, 0.004))
    return {"at": START + seconds, "card": card, "merchant": merchant, "fraud": random.random(ROWS) < risk}


@pytest.mark.parametrize("spell", [lambda key: np.char.add("k", key.astype(str)), lambda key: 7919 * key + 10**7])
@pytest.mark.parametrize(("card", "merchant"), [("left", "right"), ("merchant", "outlet_id")])
def test_keys_are_judged_by_what_holds_later_and_not_by_name(events, spell, card, merchant):
    columns = {card: spell(events["card"]), merchant: spell(events["merchant"])}
    table = pa.table(columns | {"at": events["at"], "fraud": events["fraud"]})
    assert kinds(table, time="at") == kinds(table) == {card: "unused", merchant: "category"}
    assert kinds(table, time="at", as_category=[card])[card] == "category"


def test_without_a_time_keys_are_judged_on_other_entities_or_by_name(events):
    keys = {name: np.char.add("k", events[name].astype(str)) for name in ("card", "merchant")}
    table = pa.table(keys | {"left": keys["card"], "fraud": events["fraud"]})
    assert kinds(table, entity="card") == {"card": "unused", "left": "unused", "merchant": "category"}
    assert kinds(table)["card"] == "unused"


def test_dates_are_no_categories(events):
    days = events["at"].astype("datetime64[D]")
    week = (days - days.min()).astype(int) // 7
    columns = {"batch": np.char.add("b", week.astype(str)), "week": np.char.add("2025-W", week.astype(str))}
    table = pa.table(columns | {"weekday": days.astype(int) % 7, "at": events["at"], "fraud": events["fraud"]})
    assert kinds(table, time="at") == {"batch": "unused", "week": "unused", "weekday": "number"}
    assert kinds(table)["week"] == "unused"


def test_codes_are_categories_and_quantities_are_numbers():
    random = np.random.default_rng(0)
    codes = {
        "a": random.choice([742, 4111, 5411, 5499, 5541, 5812, 5967, 7995], ROWS),
        "b": random.choice([1, 2, 5, 7, 80, 81, 90], ROWS, p=[0.1, 0.01, 0.5, 0.04, 0.01, 0.3, 0.04]),
        "c": random.choice(random.integers(4, 900, 80), ROWS).astype(float),
        "d": random.integers(120, size=ROWS),
        "entryMode": random.integers(4, size=ROWS),
    }
    quantities = {
        "e": random.poisson(1.5, ROWS),
        "f": random.choice([500, 1500, 4500, 7500, 12_500], ROWS),
        "g": random.choice(random.lognormal(8, 1.2, 300).astype(int), ROWS),
        "h": random.choice(random.integers(20_000, 90_000, 200), ROWS),
        "i": random.integers(18, 90, ROWS),
        "j": random.choice([3, 6, 12, 24, 36], ROWS),
        "k": random.choice([0, 1, 2, 6, 11, 18, 19, 27], ROWS, p=[0.9, 0.04, *[0.01] * 6]),
    }
    risk = 0.01 + 0.5 * (codes["d"] % 17 == 3) + 0.3 * (codes["a"] == 7995) + 0.3 * (quantities["h"] > 75_000)
    expected = dict.fromkeys(codes, "category") | dict.fromkeys(quantities, "number")
    assert kinds(labelled(codes | quantities, risk, random)) == expected


@pytest.mark.parametrize("seed", [0, 1])
def test_a_thief_who_repeats_one_amount_for_a_day_makes_no_rule(seed):
    random = np.random.default_rng(seed)
    seconds, amount = random.integers(DAYS * 86_400, size=ROWS), random.lognormal(4, 1, ROWS).round(2)
    risk = np.where(amount > 500, 0.7, 0.002)
    amount[:360], risk[:360] = np.repeat(random.uniform(20, 300, 12).round(2), 30), 1
    seconds[:360] = np.repeat(random.choice(DAYS, 12, replace=False), 30) * 86_400 + seconds[:360] // DAYS
    rules = learned(labelled({"at": START + seconds, "amount": amount}, risk, random), time="at", seed=seed).rules
    assert [(rule.conditions[0].low > 350, rule.conditions[0].high) for rule in rules] == [(True, None)]


@pytest.mark.parametrize("numbered", [False, True])
def test_copies_of_frauds_give_no_test_recall(numbered):
    random = np.random.default_rng(0)
    table = labelled({f"x{at}": random.normal(size=4000).round(3) for at in range(3)}, np.full(4000, 0.02), random)
    table = table.take(np.repeat(np.arange(4000), 1 + 20 * table["fraud"].to_numpy()))
    table = table.append_column("id", [np.arange(len(table))]) if numbered else table
    assert learned(table).metrics["test"]["recall"] < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_frauds_that_are_equal_by_a_missing_value_are_learned_and_tested(seed):
    is_fraud = np.arange(4000) < 166
    table = pa.table({"x": pa.array(np.random.default_rng(0).random(4000), mask=is_fraud), "fraud": is_fraud})
    result = learned(table, seed=seed)
    assert result.rules.to_text().count("x IS NULL") == 1 and result.metrics["test"]["recall"] == 1


def test_a_constant_column_changes_nothing():
    table = noisy_payments(4000)
    wider = table.append_column("a", [["same"] * 4000]).append_column("b", [np.ones(4000)])
    assert learned(wider).rules.to_text() == learned(table).rules.to_text()


def test_a_column_of_any_type_that_is_filled_after_the_fact_draws_the_leak_warning(events):
    is_fraud, later = events["fraud"], events["at"] + 86_400
    reported = is_fraud & (np.arange(ROWS) % 3 > 0)
    leaks = {
        "reported": pa.array(later, mask=~reported),
        "reported_or_1970": np.where(reported, later, np.datetime64(0, "s")),
        "case_id": pa.array(np.char.add("c", np.arange(ROWS).astype(str)), mask=~reported),
        "refund": pa.array(np.arange(ROWS) / 7, mask=~reported),
        "settled": pa.array(later, mask=is_fraud),
    }
    harmless = {"at": events["at"], "note": pa.array(later, mask=np.arange(ROWS) % 9 > 0), "fraud": is_fraud}
    warnings = profiled(pa.table(leaks | harmless), time="at").warnings
    assert {warning.split("'")[1] for warning in warnings if "gives the label away" in warning} == set(leaks)


@pytest.mark.parametrize(
    ("third", "positive", "words", "unlabelled"),
    [("pending", None, "count as having no label", 1000), ("refunded", "fraud", "count as legitimate", 0)],
)
def test_a_third_label_value_is_named_with_what_was_done(third, positive, words, unlabelled):
    table = pa.table({"x": np.random.default_rng(0).random(4000), "fraud": ["fraud", "legit", "legit", third] * 1000})
    prepared = profiled(table, positive=positive)
    assert any(repr(third) in warning and words in warning for warning in prepared.warnings)
    assert prepared.counts.sum(axis=0).tolist() == [1000, 3000 - unlabelled, unlabelled]
