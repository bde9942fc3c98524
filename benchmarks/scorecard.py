"""Hidden decision trees against logistic regression on the same rules, on test rows.

python -m benchmarks.scorecard DATA_FOLDER [DATA_SET...]
"""

import sys

import pyarrow as pa

from benchmarks.datasets import DATA_SETS, DataSet
from riff_spark import RuleSet, train
from riff_spark.pipelines.scorecard import fit_scorecard
from riff_spark.report.console import print_table
from riff_spark.settings.scorecard import ScorecardSettings

HEADERS = ["Data", "Form", "Rules", "Nodes", "Scored by nodes", "Log loss", "Regression's", "Calibration error"]
HEADERS += ["Frauds", "Predicted", "AUC"]


def some_rules(data: DataSet, table: pa.Table, seed: int) -> tuple[RuleSet, RuleSet]:
    """About 40 rules from strict to broad, as a team gathers them, and a few that pick out legitimate rows."""
    settings = data.settings | {"seed": seed, "bags": 6, "max_conditions": 3}
    precise = train(table, **settings | {"selector": "plain", "max_rules": 30, "max_fpr": 0.5}).rules
    broad = train(table, **settings | {"max_fpr": 20 * data.budget}).rules
    anti = train(table, **settings | {"positive": "0", "max_rules": 5, "max_fpr": 0.1}).rules
    return RuleSet([*precise, *broad], [*precise.columns, *broad.columns]), anti


def measure(data: DataSet, table: pa.Table, rules: RuleSet, anti: RuleSet, seed: int) -> list[list[str]]:
    """The same seed and time column give the same test rows as in training, so no rule has seen them."""
    rows = []
    for form, anti_rules in (("tree", RuleSet()), ("forest", RuleSet()), ("hierarchy", RuleSet()), ("tree", anti)):
        settings = ScorecardSettings(label=data.label, time=data.time, form=form, seed=seed, out="unused")
        metrics = fit_scorecard(rules, anti_rules, table, settings).metrics
        test = metrics["test"]
        rows.append(
            [data.name, form + (" + anti-rules" if anti_rules else ""), str(metrics["rule_count"])]
            + [str(metrics["node_count"]), f"{test['node_share']:.1%}"]
            + [f"{test[key]:.5f}" for key in ("log_loss", "regression_log_loss")]
            + [f"{100 * test['calibration_error']:.2f} pp", f"{test['frauds']:,}", f"{test['expected_frauds']:,.0f}"]
            + [f"{test['auc']:.3f}"]
        )
    return rows


def main(folder: str, *names: str) -> None:
    rows = []
    for data in (each for each in DATA_SETS if each.name in names or not names):
        table = data.read(folder)
        rows += measure(data, table, *some_rules(data, table, 0), 0)
    print_table(HEADERS, rows, (0, 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
