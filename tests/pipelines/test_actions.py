"""THEN REVIEW, THEN DECLINE and THEN ALLOW, through the commands."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from riff_spark import InputError, RuleSet, adapt, backtest, demo_payments, main, refine, scorecard, train
from tests.support.actions import ACTIONS, ALERTS, ROWS, RULES, TABLE, TEXT
from tests.support.samples import SAMPLES

PAYMENTS = demo_payments(30_000).to_pandas()
QUIET = {"label": "is_fraud", "tracking": False}


def test_actions_are_stored_and_are_no_part_of_an_id():
    assert [rule.action for rule in RULES] == [None, "decline", "allow", "review"]
    assert RuleSet.from_text(RULES.to_text()) == RULES == RuleSet.load(SAMPLES / "rules_v2_actions.json")
    assert RULES.to_json() == (SAMPLES / "rules_v2_actions.json").read_text()
    plain = RuleSet.from_text("b > 0")
    assert plain[0].id == RULES[1].id and "action" not in plain.to_json()
    assert [json.loads(each.to_json())["format_version"] for each in (plain, RULES)] == [1, 2]
    written = RuleSet.from_text("CASE WHEN allow THEN decline END\n  then allow;\nreview > 1 THEN\n  Decline -- why")
    assert [(rule.columns, rule.action) for rule in written] == [
        (("allow", "decline"), "allow"),
        (("review",), "decline"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a > 1 THEN BLOCK", "position 12: expected REVIEW, DECLINE or ALLOW after THEN, but found 'BLOCK'"),
        ("a > 1 THEN", "expected REVIEW, DECLINE or ALLOW"),
        ("a > 1 THEN ALLOW AND b > 1", "the end of the line after the action"),
    ],
)
def test_a_bad_action_is_named(text, message):
    with pytest.raises(InputError, match=message):
        RuleSet.from_text(text)


def test_apply(tmp_path):
    flagged = RULES.apply(TABLE)
    assert (flagged["riff_action"].to_pylist(), flagged["riff_alert"].to_pylist()) == (ACTIONS, ALERTS)
    assert flagged["riff_rules"][ROWS.index((1, 1, 1))].as_py() == [rule.id for rule in RULES][:3]
    assert RULES.apply(flagged) == flagged
    assert RuleSet.from_text("a > 0").apply(TABLE).column_names[4:] == ["riff_alert", "riff_rules"]

    TABLE.to_pandas().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "rules.txt").write_text(TEXT)
    main(["apply", str(tmp_path / "rules.txt"), str(tmp_path / "in.csv"), "--out", str(tmp_path / "out.csv")])
    assert pd.read_csv(tmp_path / "out.csv").riff_action.fillna("").tolist() == [each or "" for each in ACTIONS]


@pytest.mark.spark
@pytest.mark.parametrize("idle", [0, 150])
def test_apply_on_spark(spark, idle):
    rules = RuleSet.from_text(TEXT + "".join(f"\na > {9 + at}" for at in range(idle)))
    frame = spark.createDataFrame([tuple(row.values()) for row in TABLE.to_pylist()], "id long, a long, b long, c long")
    rows = rules.apply(frame).orderBy("id").collect()
    assert ([row.riff_action for row in rows], [row.riff_alert for row in rows]) == (ACTIONS, ALERTS)


def test_the_back_test_counts_each_action_and_what_allow_rules_let_through():
    frame = TABLE.to_pandas().assign(is_fraud=np.arange(len(TABLE)) % 5 < 2, amount=10, action=ACTIONS)
    result = backtest(RULES, frame, amount="amount", entity="id", by="b", **QUIET)
    figures, look, trust = result.metrics, *result.metrics["rules"][::2]

    def counts(rows):
        return frame.is_fraud[rows].sum(), (~frame.is_fraud[rows]).sum()

    def pair(part):
        return part["tp"], part["fp"]

    assert pair(figures) == counts(ALERTS) == tuple(np.sum([pair(rule["added"]) for rule in figures["rules"]], axis=0))
    assert sum(each["sheet"]["cards_alerted"] for each in figures["segments"]) == sum(ALERTS)
    for action, own in figures["actions"].items():
        assert pair(own) == counts(frame.action == action) and own["sheet"]["losses_saved"] == 10 * own["tp"]
    assert pair(trust["lets_through"]) == counts(frame.c > 0) and not trust["adds_nothing"]
    assert pair(trust["overridden"]) == counts((frame.c > 0) & ((frame.a > 0) | (frame.b > 0)))
    assert pair(look["overridden"]) == counts((frame.c > 0) & (frame.a > 0))
    assert all(words in result._repr_html_() for words in ("Frauds let through", "Decline when b", "Allow when c"))
    assert not {"actions", "missed", "busiest_day"} & backtest(RuleSet([RULES[0]]), frame, **QUIET).metrics.keys()


def test_a_move_into_an_allow_rule_escapes():
    rules = RuleSet.from_text("amount > 100\namount > 50\namount <= 100 THEN ALLOW")
    frame = pd.DataFrame({"amount": [101.0, 500.0, 5.0], "is_fraud": [1, 1, 0]})
    assert backtest(rules, frame, **QUIET).metrics["rules"][0]["brittleness"][0]["frauds_lost"] == 1


def planted(rows=20_000):
    """Two patterns, 97% and 60% precise, and a trend in `z` that takes whatever budget is left."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(1000, size=(rows, 4)), columns=list("xyzw"))
    rates = np.select([frame.x >= 980, frame.y >= 980, frame.z >= 700], [0.97, 0.6, (frame.z - 700) / 1000], 0.002)
    return frame.assign(is_fraud=random.random(rows) < rates)


def test_training_declines_only_where_it_is_sure():
    keep = RuleSet.from_text("mine: x >= 995")
    result = train(planted(), decline_precision=0.85, max_fpr=0.02, bags=3, keep=keep, **QUIET)
    assert result.rules[0] == keep[0]
    learned = result.metrics["rules"][1:]
    assert [rule["text"] for rule in learned if rule["action"] == "decline"] == ["x >= 980"]
    assert {rule["text"]: rule["action"] for rule in learned}["y >= 980"] == "review"
    assert [rule.action for rule in result.rules][1:] == [rule["action"] for rule in learned]


@pytest.mark.parametrize("settings", [{}, {"selector": "plain"}])
def test_training_spends_no_budget_on_allowed_rows(settings):
    keep, frame = RuleSet.from_text("w < 500 THEN ALLOW\nx >= 980 THEN DECLINE"), planted(40_000)
    result = train(frame, keep=keep, max_fpr=0.02, bags=3, **QUIET, **settings)
    assert result.rules.rules[:2] == keep.rules
    assert 0.014 < result.metrics["test"]["fpr"] < 0.028
    parts = [result.metrics[part] for part in ("induction", "selection", "holdout", "test")]
    alerts = result.rules.apply(frame).riff_alert
    assert sum(part["tp"] + part["fp"] for part in parts) == alerts.sum()
    assert sum(part["tp"] + part["fn"] for part in parts) == frame.is_fraud.sum()


def test_the_other_commands_keep_actions():
    rules = RuleSet.from_text("account_age_days < 14 AND amount > 300 THEN DECLINE\namount < 400 THEN ALLOW")
    yen = PAYMENTS.assign(amount=PAYMENTS.amount * 100)
    adapted = adapt(rules, PAYMENTS, yen, rate={"amount": 100}, **QUIET)
    assert adapted.rules[0].action == "decline" and adapted.rules[1].to_line() == "amount < 40000 THEN ALLOW"
    caught = yen.is_fraud[adapted.rules.apply(yen).riff_alert].sum()
    assert adapted.metrics["target"]["tp"] == adapted.metrics["rules"][0]["new_frauds"] == caught > 0

    assert [rule["anti"] for rule in scorecard(rules, PAYMENTS, **QUIET).metrics["rules"]] == [False, True]
    few = pa.table(PAYMENTS[:6000])
    assert refine(few, rule=RuleSet([rules[0]]), derive=False, **QUIET).rules[0].action == "decline"
    with pytest.raises(InputError, match="cannot be an allow rule"):
        refine(few, rule=RuleSet([rules[1]]), **QUIET)
