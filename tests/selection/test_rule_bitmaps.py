import numpy as np
import pyarrow as pa

from riff_spark import RuleSet
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.selection.bitmaps import packed
from riff_spark.selection.rule_bitmaps import RuleProgram, of_rows


def test_bitmaps_are_those_of_the_evaluator():
    random, rows = np.random.default_rng(0), 333
    batch = pa.table(
        {
            "whole": pa.array(random.choice([-1, 0, 2, 2**53 + 1, 2**53], rows), mask=random.random(rows) < 0.2),
            "real": random.choice([np.nan, -np.inf, 0.0, 1.9, 2.0], rows),
            "single": random.choice([1.9, 2.0], rows).astype(np.float32),
            "word": random.choice(["a", "b"], rows),
            "blank": pa.nulls(rows),
        }
    )
    subjects, bounds = ("whole", "real", "single", "blank", "real / whole"), ("0", "1.9", "2", str(2**53), "1e300")
    tests = [
        f"{subject} {op} {bound}"
        for subject in subjects
        for op in ("<", "<=", ">", ">=", "=", "!=")
        for bound in bounds
    ]
    tests += ["word < 'b'", "NOT (real > 1)", "(whole > 0 OR word = 'a')", "TRUE"]
    rules = RuleSet.from_text("\n".join([*tests, *(" AND ".join(random.choice(tests, 2)) for _ in range(100))]))
    bits, expected, kept = RuleProgram.of(rules).cover(batch), fired(rules, batch), random.random(rows) < 0.4
    assert np.array_equal(bits, list(map(packed, expected)))
    assert np.array_equal(of_rows(bits, kept), list(map(packed, expected[:, kept])))
