import json
from pathlib import Path

import mlflow
import pyarrow.compute as pc
import pyarrow.parquet as parquet
import pytest

from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from riff_spark.methods.adaptation.profile import Profile
from tests.support.payments import RULES_TEXT, payments
from tests.support.samples import SAMPLES
from tests.support.tables import write

SAMPLE = SAMPLES / "source_profile_v1.json"

# The two experts' transactions on the GOLDRUSH poster.
USA = """time,amount,type,country,label
15:58,107000,Stock Trade,Dinotopia,L
16:01,104000,Stock Trade,Dinotopia,F
16:02,111000,Stock Trade,Jamonia,F
16:04,102000,Stock Trade,Dinotopia,F
16:15,96000,Stock Trade,Dinotopia,L
"""
FRANCE = """time,amount,type,country,label
19:53,140000,Stock Trade,Orsinia,L
20:02,97000,Stock Trade,Orsinia,F
20:03,230000,Stock Trade,Orsinia,F
20:05,92000,Stock Trade,Orsinia,L
20:07,206000,Stock Trade,Orsinia,F
"""
RULE = "type = 'Stock Trade' AND amount >= 100000 AND time >= '16:00' AND country IN ('Dinotopia', 'Jamonia')"
ADAPTED = "type = 'Stock Trade' AND amount >= 95000 AND time >= '20:00' AND country = 'Orsinia'"
MAPPINGS = """
rate: {amount: 0.95}
shift: {time: 4}
limits:
  after hours: {column: amount, source: 100000, target: 120000}
counterparts:
  country: {Dinotopia: Orsinia, Jamonia: [Orsinia]}
"""


@pytest.fixture
def poster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"usa.csv": USA, "france.csv": FRANCE, "rule.txt": RULE, "markets.yml": MAPPINGS}.items():
        write(tmp_path / name, text)

    def adapt(*flags, rules="rule.txt"):
        known = ["--source", "usa.csv", "--target", "france.csv", "--label", "label", "--positive", "F"]
        run(["adapt", rules, *known, "--out", "out", "--no-tracking", *flags])
        return json.loads(Path("out/metrics.json").read_text())

    return adapt


def test_the_posters_example(poster, capsys):
    metrics = poster("--config", "markets.yml")
    assert [rule.to_text() for rule in RuleSet.load("out/rules.json")] == [ADAPTED]
    (rule,) = metrics["rules"]
    assert (rule["benefit"], rule["new_frauds"], rule["new_legitimate"], rule["copied_benefit"]) == (3, 3, 0, 0)
    assert [change["mapping"] for change in rule["changes"]] == ["currency", "time zone", "counterpart"]
    assert "amount >= 100000  ->  amount >= 95000  (currency: converted at the rate 0.95)" in capsys.readouterr().out
    assert "converted at the rate 0.95" in Path("out/report.html").read_text()


def test_a_declared_mapping_that_changes_nothing_draws_a_warning(poster, capsys):
    poster("--config", "markets.yml")
    assert "changes no test" not in capsys.readouterr().err
    slips = (
        MAPPINGS.replace("{time:", "{type:").replace("100000", "10000").replace("Dino", "dino").replace("Jam", "jam")
    )
    poster("--config", str(write(Path("slips.yml"), slips)))
    idle = ["time zone for 'type'", "counterpart for 'country'", "local limit for 'amount'"]
    warnings = capsys.readouterr().err
    assert all(f"The {each} changes no test" in warnings for each in idle)


@pytest.mark.parametrize("profile", ["out/source_profile.json", "out", str(SAMPLE)])
def test_a_profile_stands_in_for_the_source(poster, profile):
    from_rows = poster("--rate", "amount=0.95")
    Path("usa.csv").unlink()
    assert poster("--rate", "amount=0.95", "--source", profile) == from_rows
    assert "percentile" in {change["mapping"] for change in from_rows["rules"][0]["changes"]}


def test_the_target_may_name_and_write_its_columns_in_its_own_way(poster):
    french = FRANCE.replace("amount", "Montant").replace(",", ";").replace("000;", "000,50;")
    write(Path("france.csv"), french)
    (rule,) = poster("--config", "markets.yml", "--rename", "amount=Montant")["rules"]
    assert rule["text"] == ADAPTED.replace("amount", "Montant")


def test_a_rule_that_adds_nothing_to_the_current_ones_is_not_recommended(poster, capsys):
    write(Path("current.txt"), "amount > 95000")
    metrics = poster("--config", "markets.yml", "--current", "current.txt")
    assert not len(RuleSet.load("out/rules.json")) and metrics["not_recommended"][0]["benefit"] == 0
    assert "No rule is recommended" in capsys.readouterr().out
    (rule,) = poster("--config", "markets.yml", "--current", "current.txt", "--alpha", "0.5")["rules"]
    assert (rule["benefit"], rule["covered_frauds"]) == (1.5, 3)


def test_users_text_stays_text_in_the_report(poster):
    write(Path("rule.txt"), f'"<script>x</script>": {RULE}')
    poster("--config", "markets.yml")
    assert "&lt;script&gt;x" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rate", "amount"], "such as amount=0.92"),
        (["--rate", "amount=-1"], "positive number"),
        (["--rate", "amount=nan"], "positive number"),
        (["--rate", "amount=1", "--rate", "amount=2"], "once for each column"),
        (["--rate", "amuont=2"], "Did you mean 'amount'"),
        (["--rate", "country=2"], "--rate needs numbers"),
        (["--shift", "time=99"], "hours from -26 to 26"),
        (["--rename", "amount=total"], "In --target: .* no column 'total'.*--rename"),
        (["--rename", "type=label"], "which is the label"),
        (["--source", "absent.csv"], "In --source: "),
        (["-k", "0"], "'k' cannot be"),
    ],
)
def test_bad_input_is_explained(poster, flags, message):
    with pytest.raises(InputError, match=message):
        poster(*flags)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade"), ({"quantiles": {"x": {"values": [2, 1], "rows": [1, 1]}}}, "rising order")],
)
def test_a_newer_or_damaged_profile_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        Profile.load(write(tmp_path / "p.json", json.dumps(json.loads(SAMPLE.read_text()) | change)))


@pytest.mark.spark
def test_spark_equals_the_local_engine_and_the_run_is_logged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target = payments(3000, seed=1)
    parquet.write_table(payments(3000), "source.parquet")
    Path("target").mkdir()
    for part in range(2):
        rows = target.set_column(2, "amount", pc.multiply(target["amount"], 7.0)).slice(1500 * part, 1500)
        parquet.write_table(rows, f"target/{part}.parquet")
    write(Path("rules.txt"), RULES_TEXT)
    flags = "--source source.parquet --target target --label is_fraud --rate amount=7 --beta 4 -k 2 --test-fraction 0.3"
    run(["adapt", "rules.txt", *flags.split(), "--engine", "local", "--out", "local", "--experiment", "adapt"])
    run(["adapt", "rules.txt", *flags.split(), "--engine", "spark", "--out", "spark", "--no-tracking"])

    for name in ("rules.json", "metrics.json", "source_profile.json"):
        assert Path("spark", name).read_text() == Path("local", name).read_text()
    metrics = json.loads(Path("local/metrics.json").read_text())
    assert metrics["rule_count"] == 2 and metrics["test"]["fp"] < metrics["test_copied"]["fp"] / 2
    assert metrics["benefit"] == 4 * metrics["target"]["tp"] - metrics["target"]["fp"]
    (logged,) = mlflow.search_runs(experiment_names=["adapt"], output_format="list")
    assert logged.data.metrics["benefit"] == metrics["benefit"]
