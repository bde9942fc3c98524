from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riff_spark.engines.local import LocalBlocks
from riff_spark.engines.spark import SparkRows
from riff_spark.evaluation.budget import Budget
from riff_spark.selection.plain import PlainSelector
from tests.support.blocks import block_of, covers, learned, noisy_payments, random_candidates


def algorithm_1(candidates, codes, classes, budget):
    """The paper's listing, on sets of rows and in exact arithmetic."""
    cover = [set(np.flatnonzero(covers(candidate, codes))) for candidate in candidates]
    frauds, legitimate = set(np.flatnonzero(classes == 1)), set(np.flatnonzero(classes == 0))
    counted = legitimate if budget.kind == "fpr" else set(range(len(classes)))
    limit, left, picks, rates = Fraction(str(budget.rate)), set(range(len(classes))), [], [0]
    while rates[-1] < limit:
        caught = {at: len(rows & left & frauds) for at, rows in enumerate(cover) if rows & left & frauds}
        if not caught:
            break
        best = max(
            caught, key=lambda at: (Fraction(caught[at], len(cover[at] & left & (frauds | legitimate))), caught[at])
        )
        picks.append(candidates[best])
        left -= cover[best]
        rates.append(Fraction(len(counted - left), len(counted)))
    return picks, float((limit - rates[-2]) / (rates[-1] - rates[-2])) if rates[-1] > limit else 1.0


def case(seed):
    random = np.random.default_rng(seed)
    codes = random.integers(20, size=(400, 4))
    classes = np.where(random.random(400) < 0.1, -1, random.random(400) < codes[:, 0] / 30)
    return codes, classes, random_candidates(random, 60, 4, codes=20)


def select(blocks, codes, classes, candidates, budget):
    totals = np.array([(classes == kind).sum() for kind in (1, 0, -1)])
    selection = PlainSelector(blocks, totals, block_of(codes[:150], classes[:150]), budget).select(candidates)
    return selection.picks, pytest.approx(selection.rho)


@given(st.integers(0, 10**6), st.sampled_from(["fpr", "alert_rate"]), st.sampled_from([0.01, 0.1, 0.3, 0.99]))
def test_selection_over_blocks_is_algorithm_1(seed, kind, rate):
    codes, classes, candidates = case(seed)
    blocks = LocalBlocks(
        (0, block_of(codes[rows], classes[rows])) for rows in np.array_split(np.arange(400), 1 + seed % 5)
    )
    budget = Budget(kind, rate)
    assert select(blocks, codes, classes, candidates, budget) == algorithm_1(candidates, codes, classes, budget)


@pytest.mark.spark
def test_selection_on_spark_is_algorithm_1(spark):
    codes, classes, candidates = case(3)
    rows = SparkRows(spark.createDataFrame(pa.table({"row": np.arange(400)})).repartition(7))

    def build(batches):
        for batch in batches:
            yield 0, block_of(codes[batch["row"].to_numpy()], classes[batch["row"].to_numpy()])

    blocks, budget = rows.blocks(["row"], build), Budget("fpr", 0.7)
    expected = algorithm_1(candidates, codes, classes, budget)
    assert len(expected[0]) > 3
    assert select(blocks, codes, classes, candidates, budget) == expected
    blocks.release()


@pytest.mark.parametrize(
    ("model", "splitter"), [("cart", "histogram"), ("figs", "histogram"), ("figu", "histogram"), ("cart", "exact")]
)
def test_the_papers_method_publishes_the_prefix_that_fits(model, splitter):
    metrics = learned(noisy_payments(8000), method="paper", model=model, splitter=splitter, max_fpr=0.02).metrics
    last, steps, line_search = metrics["last_rule"], metrics["steps"], metrics["paper"]["line_search"]
    assert [entry["splits"] for entry in line_search] == [10, 20, 30, 40, 50]
    assert max(line_search, key=lambda entry: entry["validation_recall"])["splits"] == metrics["paper"]["splits"]
    assert metrics["rule_count"] == len(steps) - 1 and 0 < last["rho"] < 1
    assert metrics["selection"]["fpr"] == steps[-2]["fpr"] < 0.02 < steps[-1]["fpr"]
    assert last["expected_selection"]["fpr"] == pytest.approx(0.02)
    recall = (1 - last["rho"]) * steps[-2]["recall"] + last["rho"] * steps[-1]["recall"]
    assert last["expected_selection"]["recall"] == pytest.approx(recall)


def test_plain_selection_over_the_union_has_no_cap_unless_given():
    table = noisy_payments(8000)
    free, capped = (learned(table, selector="plain", max_fpr=0.03, max_rules=cap) for cap in (None, 3))
    assert len(free.rules) > 10 and free.metrics["selection"]["fpr"] <= 0.03
    assert list(capped.rules) == list(free.rules)[:3]
