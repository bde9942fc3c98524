"""Small blocks and labelled tables for the learner's tests."""

import numpy as np
import pyarrow as pa

from riff_spark import train
from riff_spark.features.block import Block, codes_of, mask_of


def block_of(codes, classes):
    """`codes` is [rows, features]."""
    rows, ones = len(classes), np.ones(len(classes), np.float32)
    zeros, columns = np.zeros(rows, np.int8), np.ascontiguousarray(codes.T, np.uint8)
    return Block(columns, classes.astype(np.int8), zeros, zeros, np.arange(rows), zeros.view(np.uint8), ones, ones)


def covers(candidate, codes):
    """The slow, plain reading of a candidate on [rows, features]."""
    return np.array([all(mask >> int(row[feature]) & 1 for feature, mask in candidate) for row in codes], bool)


def rows_of(candidate, codes):
    return np.all([codes_of(mask)[codes[:, feature]] for feature, mask in candidate], axis=0)


def random_candidates(random, count, features, codes=256):
    def term():
        if random.random() < 0.5:
            return mask_of(random.random(256) < 0.5)
        first, last = np.sort(random.integers(codes, size=2))
        return mask_of((first <= np.arange(256)) & (np.arange(256) <= last))

    def candidate():
        chosen = np.sort(random.choice(features, random.integers(1, min(features, 3) + 1), replace=False))
        return tuple((int(feature), term()) for feature in chosen)

    return [candidate() for _ in range(count)]


def labelled(columns, fraud_rate, random):
    return pa.table(columns | {"fraud": (random.random(len(fraud_rate)) < fraud_rate).astype(np.int32)})


def noisy_payments(rows, seed=0):
    """Risk rises smoothly, so that rules can use any budget."""
    random = np.random.default_rng(seed)
    amount, score = random.lognormal(4, 1, rows).round(2), random.normal(size=rows).round(3)
    channel = random.choice(["web", "app", "store", "atm"], rows)
    log_odds = -9 + 1.1 * np.log(amount + 1) + 1.2 * score + (channel == "web")
    columns = {"amount": amount, "score": score, "channel": channel, "noise": random.integers(50, size=rows)}
    return labelled(columns, 1 / (1 + np.exp(-log_odds)), random)


def learned(table, **settings):
    return train(table, **{"label": "fraud", "tracking": False, "bags": 6} | settings)


def alerts(rules, table):
    return rules.apply(table)["riff_alert"].to_numpy(zero_copy_only=False)
