"""The tree kernels against imodels, scikit-learn and LightGBM: CPU seconds for 30 splits of 100,000 × 113 rows.

python -m benchmarks.kernels
"""

import time
from collections.abc import Callable

import lightgbm
import numpy as np
from imodels import FIGSClassifier
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

from benchmarks.tables import LABEL, wide_table
from riff_spark.features.feature import NumberFeature
from riff_spark.features.space import FeatureSpace
from riff_spark.rules.subjects import ColumnValue
from riff_spark.trees.growth import GROWERS, TreeOptions

SPLITS = 30


def best_of(repeats: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def fit_space(table, is_fraud: np.ndarray) -> FeatureSpace:
    names = [name for name in table.column_names if name != LABEL]
    return FeatureSpace(tuple(NumberFeature.fit(ColumnValue(name), table[name], is_fraud, 1.0) for name in names), {})


def lightgbm_tree(binned: lightgbm.Dataset, settings: dict) -> float:
    booster = lightgbm.Booster(settings, binned)
    return best_of(1, booster.update)


def main() -> None:
    table = wide_table(100_000).to_batches()[0]
    labels, weights = table[LABEL].to_numpy().astype(float), np.ones(len(table))
    raw = table.drop_columns([LABEL]).to_pandas().to_numpy(float)
    binning = best_of(2, lambda: fit_space(table, labels == 1).encode(table).T.copy())
    space = fit_space(table, labels == 1)
    columns = space.encode(table)
    codes = columns.T.copy()
    ours = {
        name: best_of(
            7, lambda grower=grower: grower(codes, columns, labels, weights, space.layout, TreeOptions(SPLITS)).grow()
        )
        for name, grower in GROWERS.items()
    }
    print("riff:", ", ".join(f"{name} {seconds:.3f} s" for name, seconds in ours.items()), f"; binning {binning:.2f} s")

    settings = {"objective": "regression", "num_leaves": SPLITS + 1, "num_threads": 1, "verbose": -1}
    binned = lightgbm.Dataset(codes, labels, params=settings).construct()
    layouts = ({"force_row_wise": True}, {"force_col_wise": True})
    tree = min(lightgbm_tree(binned, settings | layout) for layout in layouts for _ in range(7))
    print(f"LightGBM, one tree {tree:.3f} s: CART takes {ours['cart'] / tree:.2f}× its time")
    for name, matrix in (("the same codes", codes), ("raw values", raw)):
        cart = best_of(2, lambda matrix=matrix: DecisionTreeClassifier(max_leaf_nodes=SPLITS + 1).fit(matrix, labels))
        print(f"scikit-learn CART on {name} {cart:.2f} s: CART is {cart / ours['cart']:.0f}× faster", flush=True)
    figs = best_of(1, lambda: FIGSClassifier(max_rules=SPLITS).fit(raw, labels))
    print(f"imodels FIGS {figs:.0f} s: FIGS is {figs / ours['figs']:.0f}× faster", end="")
    print(f", {figs / (ours['figs'] + binning):.0f}× with its binning")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
