"""Equal rows: copies of one case must stay in one part, and rows that are equal by chance must spread."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import SPLIT_KEY, Keying, Rows, Thinning
from riff_spark.features.census import Census

_SAMPLE_ROWS = 50_000
_SAMPLE_CELLS = 4_000_000
_MOST_SPREAD = 2000  # any further group is too small to tilt a part
_LEAST_CHANCE = 0.1  # of a group's size, the part that chance must explain
_LARGEST_COPY = 0.125  # of its class; a larger group is a pattern, whatever its values


def equal_by_chance(rows: Rows, numbered: Keying, label: str, census: Census) -> tuple[int, ...]:
    """The split keys of the groups of equal rows that few or missing values explain, the largest first."""
    class_rows = census.class_rows
    rarest = min(census.class_keys, key=lambda value: (class_rows[value], str(value)))
    most = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(numbered.columns))
    rate, rare_rate = min(1, most / census.rows), min(1, most / class_rows[rarest])
    thinned = rows.keyed(replace(numbered, entity=None)).thinned(Thinning(rate, label, (rarest,), rare_rate))
    sample = pa.Table.from_batches(thinned.fold([*numbered.columns, label, SPLIT_KEY], _listed, list.__iadd__))
    is_rare = pc.is_in(sample[label], pa.array([rarest], sample[label].type)).to_numpy()

    keys, firsts, groups = np.unique(sample[SPLIT_KEY].to_numpy(), return_index=True, return_inverse=True)
    counts = [np.bincount(groups[kind], minlength=len(keys)) for kind in (~is_rare, is_rare)]
    shares = np.max([each / max(each.sum(), 1) for each in counts], axis=0)
    twins = np.maximum(counts[0] / rate + counts[1] / rare_rate - 1, 0)
    # It is the rare class that gets copied, so the other tells how common each value is.
    chances = [_chances(sample[name], ~is_rare)[firsts] for name in numbered.columns]
    explained = census.rows * np.prod(chances, axis=0) >= _LEAST_CHANCE * twins
    spread = np.flatnonzero((counts[0] + counts[1] > 1) & (explained | (shares > _LARGEST_COPY)))
    return tuple(keys[spread[np.argsort(-shares[spread], kind="stable")[:_MOST_SPREAD]]].tolist())


def _listed(batch: pa.RecordBatch) -> list[pa.RecordBatch]:
    return [batch]


def _chances(column: pa.ChunkedArray, usual: NDArray[np.bool_]) -> NDArray[np.float64]:
    """For each row, the chance that another has its value: at least that of any two rows, and 1 if it is missing."""
    codes = column.combine_chunks().dictionary_encode().indices.fill_null(0).to_numpy()
    missing = pc.is_null(column, nan_is_null=True).to_numpy()
    counts = np.bincount(codes[usual & ~missing], minlength=codes.max() + 1)
    present = max(int(counts.sum()), 2)
    any_two = (counts * (counts - 1)).sum() / (present * (present - 1))
    return np.where(missing, 1.0, np.maximum((counts[codes] - 1) / present, any_two))
