"""The SOAR paper's Table 4 on the Handbook data's test rows, for the built-in network or for LightGBM.

python -m benchmarks.soar DATA_FOLDER [lightgbm]
"""

import sys

import numpy as np
import pyarrow as pa

from benchmarks.datasets import HANDBOOK
from riff_spark.base.values import MICROS_PER_DAY, as_doubles
from riff_spark.evaluation.counts import Confusion
from riff_spark.features.binning import Binner
from riff_spark.methods.soar.extraction import consult, extract
from riff_spark.methods.soar.fields import Examples
from riff_spark.methods.soar.oracle import recall_at
from riff_spark.pipelines.steps.learn import budget_of
from riff_spark.pipelines.steps.prepare import open_for_training, prepare
from riff_spark.pipelines.steps.soar import pruner
from riff_spark.report.console import print_table
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.settings.train import TrainSettings

CARD = "CUSTOMER_ID"


def lightgbm_oracle(prepared):
    from lightgbm import LGBMClassifier

    names = [name for name, use in prepared.uses.items() if use.kind == "number"]
    model = LGBMClassifier(n_estimators=200, learning_rate=0.05, n_jobs=1, verbose=-1)
    return model.fit(prepared.raw_sample.select(names).to_pandas(), prepared.sample.classes)


def figures(alerts, verdicts, scores, examples, days, cards):
    counts = Confusion.of(alerts, examples.is_fraud.astype(np.int8))
    period = (days.max() - days.min()).item()
    card_days = np.floor(days).astype(np.int64) * (cards.max() + 1) + cards
    oracle_recall = recall_at(counts.fpr, scores, examples)
    return {
        "Accuracy": f"{(counts.tp + counts.tn) / counts.rows:.2%}",
        "Recall": f"{counts.recall:.1%}",
        "FPR": f"{counts.fpr:.3%}",
        "False positives for each fraud caught": f"{counts.fp / counts.tp:.3f}",
        "Alerts a day": f"{counts.alerts / period:.1f}",
        "Correct alerts a day": f"{counts.tp / period:.1f}",
        "Cards alerted a day": f"{len(np.unique(card_days[alerts])) / period:.1f}",
        "Cards correctly alerted a day": f"{len(np.unique(card_days[alerts & examples.is_fraud])) / period:.1f}",
        "Agreement with the oracle, all rows": f"{np.mean(alerts == verdicts):.2%}",
        "Agreement, rows that either flags": f"{(alerts & verdicts).sum() / (alerts | verdicts).sum():.1%}",
        "Share of the oracle's recall at equal FPR": f"{counts.recall / oracle_recall:.3f}",
    }


def main(folder: str, oracle: str = "network") -> None:
    settings = TrainSettings.checked(HANDBOOK.settings | {"method": "soar", "drop": [CARD]})
    table = open_for_training(HANDBOOK.read(folder, keep=(CARD,)), settings)
    with prepare(table, settings) as prepared:
        model = lightgbm_oracle(prepared) if oracle == "lightgbm" else None
        black_box = consult(prepared, model, budget_of(settings), settings.vigilance, settings.seed)
        found = extract(prepared.space, black_box, settings.vigilance, None, settings.seed)
        prune = pruner(prepared, settings, black_box).prune
        sets = [prepared.space.rules(prune(candidates)) for candidates in (found.untrimmed, found.trimmed)]

    raw = pa.concat_batches(prepared.test_rows.fold(prepared.rows.names, lambda batch: [batch], list.__iadd__))
    block = Binner(prepared.split, prepared.labels, None).block(raw, prepared.space.encode(raw))
    examples = Examples.of(black_box.fields, raw, block)
    scores = black_box.oracle.scores(examples)
    verdicts = scores >= black_box.threshold()
    known = verdicts, scores, examples, as_doubles(raw[HANDBOOK.time]) / MICROS_PER_DAY, raw[CARD].to_numpy()
    columns = [{"Rules": "", "Conditions a rule": ""} | figures(verdicts, *known)]
    columns[0] |= {name: "" for name in columns[0] if name.startswith(("Agreement", "Share"))}
    for rules in sets:
        sizes = {"Rules": str(len(rules)), "Conditions a rule": f"{np.mean([len(r.conditions) for r in rules]):.1f}"}
        columns.append(sizes | figures(fired(rules, raw).any(axis=0), *known))
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(["", black_box.oracle.name, "SOAR I", "SOAR II"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
