import numpy as np
import pandas as pd
import pytest

from riff_spark import inspect

ROWS = 20_000
RANDOM = np.random.default_rng(0)
SECONDS = RANDOM.integers(0, 60 * 86_400, ROWS)
CARDS = RANDOM.integers(0, 1500, ROWS)
POPULAR = RANDOM.zipf(1.3, ROWS) % 400


def keys(column, **flags):
    table = pd.DataFrame(
        {"t": pd.to_datetime(1_740_000_000 + SECONDS, unit="s"), "x": column, "v": flags.pop("v", 1.0)}
    )
    return inspect(table, time="t", amount="v", **flags).keys


@pytest.mark.parametrize(
    "column",
    [
        [f"{card:x}z" for card in CARDS],
        CARDS,
        np.where(RANDOM.random(ROWS) < 0.2, np.nan, CARDS),
        RANDOM.integers(10**15, 10**16, 1500)[CARDS],
        RANDOM.permutation(400)[POPULAR],
    ],
    ids=["text", "numbered in turn", "with gaps", "long numbers", "a few busy ones"],
)
def test_a_key_is_found_under_any_name(column):
    assert keys(column) == ("x",)


def test_a_habit_gives_away_numbers_that_fall_off_like_a_quantity():
    ranks = RANDOM.exponential(300, ROWS).astype(int)
    amounts = RANDOM.lognormal(4, 1, ranks.max() + 1)[ranks] * RANDOM.lognormal(0, 0.3, ROWS)
    assert (keys(ranks, v=amounts), keys(ranks, v=RANDOM.permutation(amounts))) == (("x",), ())


@pytest.mark.parametrize(
    "column",
    [
        RANDOM.lognormal(7, 1, ROWS).astype(int),
        RANDOM.normal(40, 12, ROWS).astype(int),
        RANDOM.lognormal(3, 1, ROWS).astype(int) * 500,
        RANDOM.poisson(2, ROWS),
        RANDOM.random(ROWS).round(3),
        RANDOM.permutation(ROWS),
        [f"batch {second // 40_000}" for second in SECONDS],
        RANDOM.choice(["web", "app", "store"], ROWS),
    ],
    ids=["cents", "ages", "limits", "counts", "scores", "event ids", "batches", "channels"],
)
def test_other_columns_are_no_keys(column):
    assert keys(column) == ()


def test_twins_count_once_and_the_user_has_the_last_word():
    table = pd.DataFrame({"t": pd.to_datetime(SECONDS, unit="s"), "shop_id": POPULAR, "card": CARDS})
    table["shop"] = "shop " + table["shop_id"].astype(str)
    assert inspect(table).keys == ("card", "shop_id")
    assert inspect(table, drop=["card"]).keys == ("shop_id",)
    assert inspect(table, key=["shop"]).keys == ("shop",)
