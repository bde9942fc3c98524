"""The exported Scorer on ten rules: microseconds an event, as the history of its keys grows.

python -m benchmarks.scorer
"""

import random
import time
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from riff_spark import RuleSet
from riff_spark.columns import Column
from riff_spark.rules.export.python import python_module
from riff_spark.rules.history import Timeline

RULES = """
count(BY card LAST 1 HOUR) > 5 AND amount < 2
count(BY card LAST 1 DAY WHERE amount < 1) > 2
count(BY card, shop LAST 1 DAY) = 0 AND amount > 500
sum(amount BY card LAST 6 HOURS) > 3000
amount / avg(amount BY card LAST 1 DAY) > 4
amount > 2 * max(amount BY card LAST 1 DAY)
min(amount BY card LAST 1 HOUR) < 1 AND amount > 200
count(DISTINCT device BY shop LAST 1 DAY) > 50 AND country IN ('NG', 'RO')
seconds_since_last(BY card LAST 1 DAY) < 10 AND country != 'US'
frauds(BY shop LAST 1 DAY) > 1
"""
DAY = 86_400
DEPTHS = (100, 1_000, 10_000, 100_000)  # events of the one card and shop in a day's window
ROUNDS, EVENTS = 10, 2_000
TYPES = {"card": "integer", "shop": "integer", "device": "integer", "amount": "double", "country": "string"}


def events(a_day: int) -> Iterator[dict]:
    rng = random.Random(0)
    for number in count():
        yield {
            "id": number,
            "at": 1.7e9 + number * DAY / a_day,
            "card": 1,
            "shop": 1,
            "device": rng.randrange(a_day),
            "amount": round(rng.lognormvariate(3, 1.5), 2),
            "country": rng.choice(["US", "NG", "DE"]),
            "fraud": rng.random() < 0.01,
        }


def main() -> None:
    timeline = Timeline(time="at", time_unit="seconds", id="id", label="fraud", report_delay_days=0.1)
    rules = RuleSet.from_text(RULES).bind({name: Column(name=name, type=kind) for name, kind in TYPES.items()})
    module: dict = {}
    exec(python_module(rules.with_timeline(timeline)), module)
    runs = {depth: (module["Scorer"](), events(depth), []) for depth in DEPTHS}
    for depth, (scorer, stream, _) in runs.items():
        scorer.warm_up(islice(stream, depth + depth // 10))  # so that the windows are full, and sliding
        scorer.score(next(stream))
    for _ in range(ROUNDS):  # in turn, so that all meet the same machine
        for scorer, stream, taken in runs.values():
            for event in list(islice(stream, EVENTS)):
                start = time.thread_time_ns()
                scorer.score(event)
                taken.append((time.thread_time_ns() - start) / 1000)
    for depth, (_, _, taken) in runs.items():
        median, slow = np.percentile(taken, [50, 99])
        ratio = np.mean(taken) / np.mean(runs[DEPTHS[0]][2])
        print(f"{depth:>7,} events in the window: median {median:.0f} µs, 99% {slow:.0f} µs, ", end="")
        print(f"slowest {max(taken):,.0f} µs; mean {ratio:.2f}× the first")


if __name__ == "__main__":
    main()
