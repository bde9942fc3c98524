"""Generated tables for the speed and scale benchmarks."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

LABEL = "is_fraud"
_FILE_ROWS = 250_000


def wide_table(rows: int, columns: int = 113, seed: int = 0) -> pa.Table:
    """Amounts, scores, counts and flags, with 7% fraud from overlapping patterns and a smooth trend."""
    random = np.random.default_rng(seed)
    shared = random.standard_normal((4, rows))
    latent = [0.5 * shared[at % 4] + 0.87 * random.standard_normal(rows) for at in range(columns)]
    log_odds = -4.3 + 0.35 * (latent[0] + latent[5] - latent[10] + latent[13])
    for number in range(12):
        first, second, third = (latent[(7 * number + step) % columns] for step in (0, 1, 6))
        log_odds += (5.5 - 0.15 * number) * ((first > 1.5) & (second > 0.9) & (third < 0.3))
    table = {f"x{at:03}": _shaped(values, at) for at, values in enumerate(latent)}
    return pa.table(table | {LABEL: (random.random(rows) < 1 / (1 + np.exp(-log_odds))).astype(np.int32)})


def patterns_table(rows: int, columns: int = 113, seed: int = 0) -> pa.Table:
    """Amounts, counts and scores in turn, with fraud from six patterns of three columns. Neighbours share one."""
    random = np.random.default_rng(seed)
    kinds = (
        (lambda: random.lognormal(3.5, 1, rows).round(2), 120),
        (lambda: random.poisson(3, rows), 4),
        (lambda: random.standard_normal(rows).round(4), 0.9),
    )
    values = [kinds[at % 3][0]() for at in range(columns)]
    risk = np.full(rows, 0.02)
    for number in range(6):
        places = [7 * (2 * number + step) % columns for step in range(3)]
        matches = np.all([values[at] > kinds[at % 3][1] for at in places], axis=0)
        risk = np.maximum(risk, matches * (0.9 - 0.08 * number))
    table = {f"x{at:03}": each for at, each in enumerate(values)}
    return pa.table(table | {LABEL: (random.random(rows) < risk).astype(np.int32)})


def write_wide(folder: Path, rows: int, columns: int = 113, make: Callable[..., pa.Table] = wide_table) -> Path:
    """Reuses the table when an earlier run has written it whole."""
    path = folder / f"{make.__name__.removesuffix('_table')}_{rows}x{columns}"
    if not (path / "_SUCCESS").exists():
        path.mkdir(parents=True, exist_ok=True)
        step = min(_FILE_ROWS, 30_000_000 // columns)
        for part, start in enumerate(range(0, rows, step)):
            parquet.write_table(make(min(step, rows - start), columns, part), path / f"part-{part:05}.parquet")
        (path / "_SUCCESS").touch()
    return path


def _shaped(values: np.ndarray, position: int) -> np.ndarray:
    if position % 10 == 9:
        return (values > 1).astype(np.int32)
    if position % 5 == 2:
        return np.exp(1 + 0.7 * values).astype(np.int32)
    return np.exp(3.5 + values).round(2) if position % 2 else values.round(4)
