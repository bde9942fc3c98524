"""Rules learned from raw events against LightGBM with an expert's history features, walking forward in time.

python -m benchmarks.raw_events DATA_FOLDER [--sets shop cards] [--history expert] [--set max_rules=5] [--cache DIR]
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks import peers
from benchmarks.datasets import EVENT_SETS, REPORT_DELAY_DAYS, EventSet
from benchmarks.expert import expert_features
from riff_spark import train


def cached(path: Path, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    if not path.exists():
        frame, partial = make(), path.with_suffix(".partial")
        frame.to_parquet(partial)
        partial.replace(path)
    return pd.read_parquet(path)


def steps(events: pd.DataFrame, data: EventSet) -> list[tuple[int, int]]:
    """Each step learns on the rows before its first position, and is tested up to its second."""
    times = events[data.time]
    return list(pairwise([*(int(times.searchsorted(times[int(cut * len(times))])) for cut in data.cuts), len(times)]))


def peer_scores(events: pd.DataFrame, features: pd.DataFrame, data: EventSet) -> pd.DataFrame:
    plain = events.drop(columns=[data.time, data.label, *data.keys, "eventId"], errors="ignore")
    inputs = plain.astype(dict.fromkeys([*data.codes, *plain.select_dtypes(object)], "category")).join(features)
    is_fraud = events[data.label].to_numpy() == 1
    scores = [
        peers.boosted_scores(inputs[:cut], is_fraud[:cut], inputs[cut:end], 0) for cut, end in steps(events, data)
    ]
    return pd.DataFrame({"score": np.concatenate(scores)})


def walk(events: pd.DataFrame, data: EventSet, settings: dict[str, Any], show: bool) -> tuple[np.ndarray, pd.Series]:
    """The alerts on all tested rows, and the steps' mean figures."""
    alerts, figures = [], []
    for cut, end in steps(events, data):
        started = time.process_time()
        rules = train(events[:cut], **data.settings | settings).rules
        seconds = time.process_time() - started
        figures.append({"rules": len(rules), "conditions": rules.condition_count, "cpu seconds": seconds})
        alerts.append(rules.apply(events[:end])["riff_alert"].to_numpy(bool)[cut:])
        if show:
            print(f"{data.name}, learned on {cut:,} rows:", *(rule.to_text() for rule in rules), sep="\n  ")
    return np.concatenate(alerts), pd.DataFrame(figures).mean()


def trial(data: EventSet, cache: Path, arguments: argparse.Namespace) -> pd.Series:
    events = data.read(arguments.folder)

    def features() -> pd.DataFrame:
        return cached(cache / f"{data.name}_features.parquet", lambda: expert_features(events, data))

    scores = cached(cache / f"{data.name}_scores.parquet", lambda: peer_scores(events, features(), data))["score"]
    is_fraud = events[data.label].to_numpy()[-len(scores) :] == 1
    boosted = peers.Curve.of(is_fraud, scores.to_numpy())
    settings = {"history": "auto", "report_delay_days": REPORT_DELAY_DAYS} if arguments.history == "auto" else {}
    settings |= {name: yaml.safe_load(value) for name, value in (each.split("=", 1) for each in arguments.set)}
    table = events.join(features()) if arguments.history == "expert" else events
    runs = []
    for seed in range(arguments.seeds):
        alerts, figures = walk(table, data, {"seed": seed} | settings, arguments.show)
        recall, fpr = alerts[is_fraud].mean(), alerts[~is_fraud].mean()
        peer = boosted.recall_at(max(data.budget, fpr))
        runs.append({"recall": recall, "lightgbm": peer, "ratio": recall / peer, "fpr/budget": fpr / data.budget})
        runs[-1] |= figures.to_dict()
    return pd.DataFrame(runs).mean()


def main() -> None:
    sets = {data.name: data for data in EVENT_SETS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--sets", nargs="+", choices=list(sets), default=list(sets))
    parser.add_argument(
        "--history", choices=["auto", "expert", "none"], default="auto", help="expert: riff gets LightGBM's features"
    )
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a further setting of train")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the expert's features and LightGBM's scores")
    parser.add_argument("--show", action="store_true", help="print the rules")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        cache = arguments.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        results = pd.DataFrame({name: trial(sets[name], cache, arguments) for name in arguments.sets}).T
    print(results.round(3).to_string(), f"\n\nMean ratio {results['ratio'].mean():.3f}")


if __name__ == "__main__":
    main()
