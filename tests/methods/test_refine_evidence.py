import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

from riff_spark.methods.refine.evidence import evidence


@given(st.lists(st.integers(1, 100_000), min_size=4, max_size=4))
def test_evidence_is_half_of_the_g_statistic_signed_by_the_fraud_rate(cells):
    table = np.reshape(cells, (2, 2))
    g = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    inside, outside = table[:, 0] / table.sum(axis=1)
    assert evidence(tuple(table[0]), tuple(table.sum(axis=0))) == pytest.approx(
        np.sign(inside - outside) * g / 2, abs=1e-6
    )


@pytest.mark.parametrize(("inside", "whole"), [((0, 0), (5, 9)), ((5, 9), (5, 9)), ((0, 4), (0, 9))])
def test_no_contrast_is_no_evidence(inside, whole):
    assert evidence(inside, whole) == 0
