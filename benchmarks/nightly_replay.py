"""Replay nights of the Handbook data from a growing Delta table, with a new fraud pattern planted on night 10.

    python -m benchmarks.nightly_replay DATA_FOLDER [--raw] [--in-memory] [--first-night 2018-07-01 ...] [--nights 30]

Each night's live rules are measured on the day that follows, beside the rules frozen on night 1.
Exits with 1 when a target is missed in any month.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import HANDBOOK
from riff_spark.engines.session import spark_session
from riff_spark.evaluation.counts import Confusion
from riff_spark.pipelines.nightly.contest import decide_night
from riff_spark.pipelines.nightly.data import checked_rows, night_window, open_for_champion
from riff_spark.pipelines.nightly.registry import Champion
from riff_spark.pipelines.nightly.run import nightly
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings

TIME, LABEL, PLANTED = HANDBOOK.time, HANDBOOK.label, "planted"
AMOUNT, CARD, TERMINAL = "TX_AMOUNT", "CUSTOMER_ID", "TERMINAL_ID"
FIRST_NIGHTS = [datetime(2018, 5, 28), datetime(2018, 7, 1), datetime(2018, 8, 1), datetime(2018, 9, 1)]
BUDGET, WINDOW_DAYS, LABEL_DELAY_DAYS, HOLDOUT_DAYS = HANDBOOK.budget, 21, 7, 3
PLANTED_NIGHT, PLANTED_A_DAY = 10, 20  # the data has about 80 frauds a day of its own
TRIES = 10  # in a burst of raw events
CAUGHT = 0.5  # the share of a day's planted frauds from which the pattern counts as caught

# The first planted day is over on the next night. Its labels then wait for the delay, and pass through the holdout.
LABELS_ARRIVE = PLANTED_NIGHT + 1 + LABEL_DELAY_DAYS
LABELS_LEAVE_HOLDOUT = LABELS_ARRIVE + HOLDOUT_DAYS


@dataclass(frozen=True)
class NextDay:
    night: int
    decision: str
    rules: int
    rules_changed: int
    live: Confusion
    frozen: Confusion
    planted_caught: float


def read_days(folder, start, end, raw):
    rows = pd.read_parquet(Path(folder, HANDBOOK.file), filters=[(TIME, ">=", start), (TIME, "<", end)])
    return rows[[TIME, AMOUNT, CARD, TERMINAL, LABEL]] if raw else rows.drop(columns=list(HANDBOOK.left_out))


def with_card_testing(rows, first_day, seed, raw):
    """Add frauds that try a stolen card out: copies of legitimate rows, with a tiny amount on a busy card."""
    random = np.random.default_rng(seed)
    later = rows[(rows[TIME] >= first_day) & (rows[LABEL] == 0)]
    tests = later.groupby(later[TIME].dt.date).sample(PLANTED_A_DAY, random_state=seed).assign(**{LABEL: 1})
    tests[AMOUNT] = random.uniform(0.5, 3, len(tests)).round(2)
    if raw:  # each burst is one card at several terminals, within half an hour
        firsts = tests.iloc[np.arange(len(tests)) // TRIES * TRIES]
        tests[CARD] = firsts[CARD].to_numpy()
        tests[TIME] = firsts[TIME].to_numpy() + pd.to_timedelta(random.integers(1, 1800, len(tests)), "s")
    else:
        tests["CUSTOMER_ID_NB_TX_1DAY_WINDOW"] = random.integers(8, 15, len(tests)).astype(float)
    return pd.concat([rows.assign(**{PLANTED: False}), tests.assign(**{PLANTED: True})], ignore_index=True)


def replay(rows, first_night, nights, run_night):
    """`run_night(new_rows, as_of)` adds the rows to the table and returns the Night."""
    frozen, loaded_until = None, rows[TIME].min()
    for number in range(1, nights + 1):
        as_of = first_night + timedelta(days=number - 1)
        night = run_night(rows[rows[TIME].between(loaded_until, as_of, "left")].drop(columns=PLANTED), as_of)
        frozen, loaded_until = night.live if frozen is None else frozen, as_of
        day = rows[rows[TIME].between(as_of, as_of + timedelta(days=1), "left")]
        live, old = (alerts_on(day, rows[rows[TIME] < as_of], rules) for rules in (night.live, frozen))
        changes = sum(change.kind != "kept" for change in night.changes) if night.decision == "promoted" else 0
        counts = (Confusion.of(alerts, day[LABEL].to_numpy()) for alerts in (live, old))
        caught = live[day[PLANTED]].mean() if day[PLANTED].any() else np.nan
        yield NextDay(number, night.decision, len(night.live), changes, *counts, caught)


def alerts_on(day, past, rules):
    return rules.apply(day, past=past if rules.history else None)["riff_alert"].to_numpy()


def on_delta(folder, settings):
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
    os.chdir(folder)
    spark, table = spark_session(settings, delta=True), f"{folder}/transactions"

    def run_night(new_rows, as_of):
        spark.createDataFrame(new_rows).coalesce(1).write.format("delta").mode("append").save(table)
        return nightly(table, settings.model_copy(update={"as_of": as_of, "store": f"{folder}/store"}))

    return run_night


def in_memory(_folder, settings):
    """The same decisions, with neither Delta nor MLflow."""
    champion, loaded = Champion(RuleSet()), []

    def run_night(new_rows, as_of):
        nonlocal champion
        loaded.append(new_rows)
        tonight = settings.model_copy(update={"as_of": as_of})
        table, lost = open_for_champion(pd.concat(loaded), champion.rules, tonight)
        day, window = night_window(table, tonight)
        with closing(checked_rows(table, window, tonight)) as inside:
            night = decide_night(table, inside, champion, lost, None, day, tonight)
        if night.decision == "promoted":
            champion = Champion(night.live, len(loaded), window.holdout_start)
        return night

    return run_night


def nightly_settings(raw):
    return NightlySettings(
        label=LABEL,
        time=TIME,
        store="store",
        model_name="handbook",
        max_fpr=BUDGET,
        window_days=WINDOW_DAYS,
        label_delay_days=LABEL_DELAY_DAYS,
        holdout_days=HOLDOUT_DAYS,
        engine="local",  # Spark reads and writes the tables; the engines learn the same rules
        **({"history": "auto", "amount": AMOUNT} if raw else {}),
    )


def print_day(day):
    planted = "-" if np.isnan(day.planted_caught) else f"{day.planted_caught:.0%}"
    figures = (f"{counts.recall:.3f} | {counts.fpr:.3%}" for counts in (day.live, day.frozen))
    print(day.night, day.decision, day.rules, day.rules_changed, *figures, planted, sep=" | ", flush=True)


def summarise(days):
    """Print the totals, and return whether every target is met."""
    for title, part in (("Before the pattern", days[: PLANTED_NIGHT - 1]), ("With it", days[PLANTED_NIGHT - 1 :])):
        live, frozen = (sum((getattr(day, side) for day in part), Confusion()) for side in ("live", "frozen"))
        print(f"{title}: live {live.recall:.3f} @ {live.fpr:.3%}, frozen {frozen.recall:.3f} @ {frozen.fpr:.3%}")
    caught = next((day.night for day in days if day.planted_caught >= CAUGHT), np.inf)
    quiet = [day.rules_changed for day in days[1 : LABELS_ARRIVE - 1]]
    print(f"Caught on night {caught}; its first labels leave the holdout on night {LABELS_LEAVE_HOLDOUT}")
    targets = {
        "Nights from then until caught": (caught - LABELS_LEAVE_HOLDOUT, 3),
        "Mean FPR over the budget": (np.mean([day.live.fpr for day in days]) / BUDGET, 1.1),
        f"Rules changed a night, on nights 2 to {len(quiet) + 1}": (np.mean(quiet or [0]), 1),
    }
    for name, (value, most) in targets.items():
        print(f"{name}: {value:.3g} (target: at most {most}; {'met' if value <= most else 'MISSED'})")
    return all(value <= most for value, most in targets.values())


def run(arguments, first):
    raw, make_runner = arguments.raw, in_memory if arguments.in_memory else on_delta
    start = first - timedelta(days=WINDOW_DAYS * (2 if raw else 1) + LABEL_DELAY_DAYS)
    rows = read_days(arguments.folder, start, first + timedelta(days=max(arguments.nights, PLANTED_NIGHT)), raw)
    rows = with_card_testing(rows, first + timedelta(days=PLANTED_NIGHT - 1), arguments.seed, raw)
    print(f"From {first:%Y-%m-%d}")
    print("Night | Decision | Rules | Changed | Recall | FPR | Frozen recall | Frozen FPR | Planted caught")
    days, began = [], time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for day in replay(rows, first, arguments.nights, make_runner(folder, nightly_settings(raw))):
            print_day(day)
            days.append(day)
    print(f"{time.perf_counter() - began:.0f} s")
    return summarise(days)


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=os.path.abspath, help="holds handbook_transactions.parquet")
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--first-night", type=datetime.fromisoformat, nargs="+", default=FIRST_NIGHTS)
    parser.add_argument("--raw", action="store_true", help="learn from five raw columns, with --history auto")
    parser.add_argument("--in-memory", action="store_true", help="leave out Delta and MLflow, which decide nothing")
    parser.add_argument("--seed", type=int, default=0, help="of the planted rows")
    return parser.parse_args()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    given = parse_arguments()
    met = [run(given, first) for first in given.first_night]
    sys.exit(0 if all(met) else 1)
