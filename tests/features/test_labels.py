import pyarrow as pa
import pytest

from riff_spark import InputError
from riff_spark.engines.local import LocalRows
from riff_spark.features.labels import read_labels
from riff_spark.features.money import to_units


def classes(values, positive=None):
    table = pa.table({"y": values})
    return read_labels(LocalRows(table), "y", positive).classes(table["y"]).tolist()


@pytest.mark.parametrize(
    ("values", "positive", "expected"),
    [
        ([0, 1, None], None, [0, 1, -1]),
        ([1.0, float("nan"), 0.0], None, [1, -1, 0]),
        ([True, False], None, [1, 0]),
        (["Yes", "no", "yes ", ""], None, [1, 0, 1, -1]),
        (["legit", "FRAUD"], None, [0, 1]),
        (["cleared", "fraud"], None, [0, 1]),
        ([-1, 1], None, [0, 1]),
        ([1, 2], "2", [0, 1]),
        ([0, 1], "0", [1, 0]),
        (["yes", "no"], True, [1, 0]),
        (["a", "b", "c"], "B", [0, 1, 0]),
    ],
)
def test_the_fraud_value_is_found(values, positive, expected):
    assert classes(values, positive) == expected


@pytest.mark.parametrize(
    ("values", "positive", "message"),
    [
        ([0, 0], None, "one class only"),
        (["a", "b"], None, "does not say which value is fraud.*--positive"),
        ([-1, 0, 1], None, "does not say which value is fraud"),
        ([0, 1], "7", "never holds '7'"),
        (pa.array([None], pa.int8()), None, "empty in every row"),
        (pa.array([], pa.int8()), None, "no rows"),
        (list(range(500)), "1", "too many values"),
    ],
)
def test_an_unclear_label_is_refused(values, positive, message):
    with pytest.raises(InputError, match=message):
        classes(values, positive)


def test_money_is_exact_or_refused():
    assert to_units(pa.array([0.1, 0.2, None, float("inf")])).sum() == 3000
    with pytest.raises(InputError, match="too large"):
        to_units(pa.array([1e18]))
