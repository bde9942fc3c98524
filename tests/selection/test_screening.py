"""A large, wide table is binned only for the features that its sample speaks for."""

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from riff_spark import RuleSet
from riff_spark.selection import screening
from tests.support.blocks import block_of, labelled, learned, random_candidates, rows_of


def test_the_evidence_is_pearsons():
    random = np.random.default_rng(0)
    codes, classes = random.integers(256, size=(3000, 4)), random.integers(2, size=3000)
    candidates, expected = random_candidates(random, 20, 4), []
    for candidate in candidates:
        for term in candidate:
            stem = rows_of([other for other in candidate if other != term], codes) & np.ones(3000, bool)
            cells = np.bincount(2 * rows_of([term], codes)[stem] + classes[stem], minlength=4).reshape(2, 2)
            expected.append(
                chi2_contingency(cells, correction=False)[0] if cells.sum(0).all() & cells.sum(1).all() else 0
            )
    features, found = screening._chi_squares(candidates, block_of(codes, classes))
    assert list(features) == [feature for candidate in candidates for feature, _ in candidate]
    assert found == pytest.approx(expected)


def test_screening_keeps_rare_patterns_and_given_rules(monkeypatch, caplog):
    random = np.random.default_rng(1)
    x = {f"x{at:02}": random.random(20_000).round(2) for at in range(60)}
    common, rare = (x["x41"] > 0.8) & (x["x52"] > 0.8), (x["x57"] > 0.9) & (x["x58"] < 0.2) & (x["x59"] > 0.7)
    table, settings = labelled(x, 0.003 + 0.9 * (common | rare), random), {"keep": RuleSet.from_text("x00 > 2")}
    whole = learned(table, **settings)
    monkeypatch.setattr(screening, "LEAST_CELLS", 0)
    monkeypatch.setattr(screening, "_LEAST_FEATURES", 8)
    with caplog.at_level("INFO", "riff_spark"):
        narrow = learned(table, **settings)
    assert "into 15 features" in caplog.text
    assert set(narrow.rules.column_names) == {"x00", "x41", "x52", "x57", "x58", "x59"}
    assert narrow.metrics["test"]["recall"] >= whole.metrics["test"]["recall"] > 0.9
