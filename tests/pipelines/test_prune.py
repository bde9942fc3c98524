"""`riff prune`, against trying every set."""

import itertools
import json

import mlflow
import numpy as np
import pandas as pd
import pytest

from riff_spark import InputError, RuleSet, demo_payments, main, prune
from riff_spark.methods.pruning import hits, search

PAYMENTS = demo_payments(20_000)
BASE = """
testing: payments_last_hour > 4 AND amount < 10 AND channel = 'web'
narrow testing: payments_last_hour > 5 AND amount < 10 AND channel = 'web'
abroad: ip_country != card_country AND merchant_category IN ('crypto', 'gift cards')
spree: account_age_days < 14 AND amount > 300
loose spree: account_age_days < 30 AND amount > 250
both: (account_age_days < 9 AND amount > 400) OR (ip_country != card_country AND merchant_category = 'crypto')
noise: merchant_category = 'fuel' AND channel = 'store' AND amount BETWEEN 20 AND 21
stale: amount > 1e9
"""


def pruned(rules, data, **settings):
    rules = RuleSet.from_text(rules) if isinstance(rules, str) else rules
    label = "fraud" if isinstance(data, pd.DataFrame) and "fraud" in data else "is_fraud"
    return prune(rules, data, **{"label": label, "tracking": False, "test_fraction": 0} | settings)


def names(result):
    return [rule.name for rule in result.rules]


def reasons(result):
    return {rule["name"]: rule["reason"] for rule in (*result.metrics["rules"], *result.metrics["dropped"])}


def random_base(seed, size, rows=1500, actions=False):
    """Noisy copies of six patterns, each rule a column of its own."""
    random = np.random.default_rng(seed)
    patterns = random.random((6, rows)) < random.uniform(0.01, 0.06, (6, 1))
    fraud = patterns.any(axis=0) & (random.random(rows) < 0.7)
    fires = np.array(
        [
            patterns[random.random(6) < 0.3].any(axis=0) & (random.random(rows) < random.uniform(0.5, 1.1))
            | (random.random(rows) < random.uniform(0, 0.03))
            for _ in range(size)
        ]
    )
    declines = actions & (random.random(size) < 0.3)
    frame = pd.DataFrame(fires.T, columns=[f"x{at}" for at in range(size)])
    frame = frame.assign(fraud=fraud, amount=random.integers(1, 500, rows), row=np.arange(rows))
    return "\n".join(f"{at}: x{at}" + " THEN DECLINE" * int(declines[at]) for at in range(size)), frame, fires, declines


def figures(chosen, frame, fires, declines, worth):
    alerts, declined = (fires[list(rules)].any(axis=0) for rules in (chosen, [at for at in chosen if declines[at]]))
    return (worth @ alerts, worth @ declined, len(chosen), np.sum(alerts & ~frame.fraud.to_numpy()), alerts.sum())


@pytest.mark.parametrize("seed", range(12))
def test_the_choice_is_the_best_of_all_sets(seed):
    text, frame, fires, declines = random_base(seed, 9, actions=seed % 2)
    objective = "amount" if seed % 3 == 0 else "count"
    worth = (frame.fraud * (frame.amount if objective == "amount" else 1)).to_numpy()
    subsets = (each for size in range(10) for each in itertools.combinations(range(9), size))
    sets = [figures(each, frame, fires, declines, worth) for each in subsets]

    def chosen(**settings):
        result = pruned(text, frame, objective=objective, amount="amount", **settings)
        assert result.metrics["optimal"]
        return figures(list(map(int, names(result))), frame, fires, declines, worth)

    enough = [each for each in sets if each[0] >= 0.9 * sets[-1][0] and each[1] >= 0.9 * sets[-1][1]]
    assert (found := chosen(keep_recall=0.9)) in enough and found[2:4] == min(each[2:4] for each in enough)
    for budget, spent, rows in (("max_fpr", 3, np.sum(~frame.fraud)), ("max_alert_rate", 4, len(frame))):
        within = [each for each in sets if each[spent] <= 0.06 * rows]
        best = min(within, key=lambda each: (-each[0], -each[1], *each[2:4]))
        assert chosen(**{budget: 0.06})[:4] == best[:4]


@pytest.mark.parametrize("settings", [{"keep_recall": 0.95}, {"max_fpr": 0.06}])
def test_the_search_of_a_large_base_finds_what_trying_all_does(settings, monkeypatch):
    bases = [random_base(seed, 18, actions=seed % 2)[:2] for seed in range(3)]
    exact = [pruned(*base, **settings) for base in bases]
    monkeypatch.setattr(search, "MOST_TRIED_WHOLE", 0)
    monkeypatch.setattr(search, "_POOL", 10)
    assert sum(names(pruned(*base, **settings)) == names(best) for base, best in zip(bases, exact, strict=True)) == 3


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_changes_no_promise(seed, monkeypatch):
    monkeypatch.setattr(hits, "_SAMPLE_ROWS", 60)
    monkeypatch.setattr(hits, "_BLOCK_ROWS", 500)
    text, frame, fires, declines = random_base(seed, 15, actions=True)
    worth = frame.fraud.to_numpy(int)
    whole = figures(range(15), frame, fires, declines, worth)
    result = pruned(text, frame)
    found = figures(list(map(int, names(result))), frame, fires, declines, worth)
    assert not result.metrics["optimal"] and found[2] < 15
    assert found[0] >= 0.99 * whole[0] and found[1] >= 0.99 * whole[1]
    assert 0.03 < pruned(text, frame, max_fpr=0.06).metrics["learning"]["fpr"] <= 0.06


def test_the_command_writes_the_rules_and_each_reason(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "base.txt").write_text(BASE.replace("noise", "<b>noise"))
    PAYMENTS.to_pandas().to_parquet("data.parquet")
    main("prune base.txt data.parquet --label is_fraud --time paid_at --keep-recall 0.95 --out out".split())  # noqa: SIM905
    base, kept = RuleSet.load("base.txt"), RuleSet.load("out/rules.json")
    assert kept.rules == RuleSet.load("out/rules.txt").rules == (base[0], base[2], base[3])

    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    dropped = {
        rule["name"]: (rule["reason"], {each["name"] for each in rule["covered_by"]}) for rule in metrics["dropped"]
    }
    assert dropped["narrow testing"] == ("covered", {"testing"}) and dropped["both"] == ("covered", {"abroad", "spree"})
    assert dropped["stale"] == ("never_fires", set()) and dropped["<b>noise"][0] == "costly"
    later = PAYMENTS.to_pandas().sort_values("paid_at")[
        -sum(metrics["test"][key] for key in ("tp", "fp", "fn", "tn")) :
    ]
    assert len(later) == pytest.approx(4000, abs=50)
    for rules, part in ((base, "test_base"), (kept, "test")):
        frauds = later.is_fraud[rules.apply(later).riff_alert]
        assert (metrics[part]["tp"], metrics[part]["fp"]) == (frauds.sum(), (~frauds).sum())

    page, printed = (tmp_path / "out/report.html").read_text(), capsys.readouterr().out
    assert "&lt;b&gt;noise" in page and "covered by testing" in page and "Kept 3 of 8 rules" in printed


def test_a_run_is_logged():
    result = pruned(BASE, PAYMENTS, tracking=True, test_fraction=0.2)
    logged = mlflow.get_run(result.run_id).data.metrics
    assert logged["base_rule_count"] == 8 and logged["test_fraud_kept"] == result.metrics["test"]["fraud_kept"]


def test_pinned_rules_stay_and_do_their_part():
    stale = RuleSet.from_text(BASE)[-1].id
    result = pruned(BASE, PAYMENTS, pin=["loose spree", stale], keep_recall=0.95)
    assert names(result) == ["testing", "abroad", "loose spree", "stale"] and reasons(result)["stale"] == "pinned"
    assert "over the budget by themselves" in str(pruned(BASE, PAYMENTS, pin="noise", max_fpr=1e-5).metrics["warnings"])
    with pytest.raises(InputError, match=r"--pin 'sprea' is neither.*spree"):
        pruned(BASE, PAYMENTS, pin="sprea")


LEDGER = pd.DataFrame({"x": np.arange(1000), "fraud": np.arange(1000) >= 800})


def test_a_rule_is_covered_only_by_an_equal_or_stronger_action():
    base = "wide: x >= 800\nstop: x >= 900 THEN DECLINE\ninner: x >= 950 THEN DECLINE\nlook: x >= 920"
    base += "\ntrusted: x < 100 THEN ALLOW\nidle: x < 0 THEN ALLOW\nsmall: x < 50"
    for settings in ({}, {"max_fpr": 0.01}):
        result = pruned(base, LEDGER, **settings)
        assert names(result) == ["wide", "stop", "trusted", "idle"] and reasons(result)["small"] == "overridden"
        assert [each["name"] for each in result.metrics["dropped"][0]["covered_by"]] == ["stop"]
    assert names(pruned("same: x >= 800\nstop: x >= 800 THEN DECLINE", LEDGER)) == ["stop"]


def test_a_rule_whose_hits_have_no_labels_stays():
    frame = LEDGER.assign(fraud=LEDGER.fraud.astype("boolean").mask(LEDGER.x < 60))
    result = pruned("good: x >= 800\nblind: x < 60 THEN DECLINE\ninside: x < 30\nbad: x BETWEEN 50 AND 200", frame)
    assert reasons(result) == {"good": "needed", "blind": "unlabelled", "inside": "covered", "bad": "costly"}

    lately = LEDGER.assign(day=np.arange(1000) * 7 % 1000)
    lately["fraud"] = lately.fraud.astype("boolean").mask((lately.x < 200) & (lately.day >= 800))
    result = pruned("good: x >= 800\nnew: x < 200 THEN DECLINE", lately, time="day", test_fraction=0.2)
    assert reasons(result)["new"] == "unlabelled"

    sparse = LEDGER.assign(fraud=LEDGER.fraud.astype("boolean").mask(LEDGER.x % 4 > 0))
    assert names(pruned("good: x >= 800\nbad: x < 200", sparse)) == ["good"]


def test_a_base_without_a_catch_leaves_nothing_and_says_so():
    result = pruned("a: x < 0 THEN DECLINE\nb: x < 10", LEDGER, test_fraction=0.2)
    assert not result.rules and "--pin the decline rules that never fire: a." in str(result.metrics["warnings"])
    assert "Kept 0 of 2" in result._repr_html_()


def test_a_budget_of_alerts_a_day():
    result = pruned(BASE, PAYMENTS, time="paid_at", max_alerts_per_day=0.7)
    [check] = result.metrics["backtest"]["checks"]
    assert 0.35 < check["value"] <= 0.7 and check["outcome"] == "met"


@pytest.mark.spark
def test_both_engines_keep_the_same_rules_with_history(monkeypatch):
    monkeypatch.setattr(hits, "_SAMPLE_ROWS", 150)
    base = BASE + "".join(
        f"near {at}: amount / card_average > {4 + at / 4} AND device_age_days < 3\n" for at in range(20)
    )
    base += "again: count(BY card_id LAST 7 DAYS) < 2 AND hour(paid_at) < 4 AND channel = 'atm' THEN DECLINE"
    base += "\ntiny: amount < 1 THEN ALLOW"
    local, spark = (
        pruned(base, PAYMENTS, time="paid_at", test_fraction=0.2, engine=engine) for engine in ("local", "spark")
    )
    assert local.rules == spark.rules and local.metrics == spark.metrics
    assert "again" in names(local) and local.rules.timeline.time == "paid_at"
