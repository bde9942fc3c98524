"""One distinct name for each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from riff_spark.io.text.cleaning import as_typed

_UNNAMED = re.compile(r"\s*|Unnamed: \d+(\.\d+)?|__index_level_\d+__")


def is_unnamed(name: str, position: int, names: Sequence[str]) -> bool:
    """Blank, or with the stand-in that pandas or Spark gives a blank name."""
    return bool(_UNNAMED.fullmatch(name)) or (name == "_c0" and position == 0 and "_c1" not in names)


def in_expected_case(names: Sequence[str], expected: Collection[str], asked_for: Collection[str]) -> list[str]:
    """As in SQL, a rule's `amount` is the table's `AMOUNT`, as long as no other column fits."""
    counts = Counter(name.casefold() for name in names)
    spellings = {name.casefold(): name for name in expected if counts[name.casefold()] == 1}
    return [name if name in asked_for else spellings.get(name.casefold(), name) for name in names]


def in_asked_spelling(names: Sequence[str], asked_for: Collection[str]) -> list[str]:
    """A name that was asked for stands for the one column that looks the same, as with a no-break space."""
    counts = Counter(map(as_typed, names))
    spellings = {as_typed(name): name for name in sorted(asked_for) if counts[as_typed(name)] == 1}
    return [name if name in asked_for else spellings.get(as_typed(name), name) for name in names]


def distinct_names(names: Sequence[str], ignore_case: bool = False) -> list[str]:
    """A repeated name gets _2, _3...; a blank one is named by its place."""
    fold = str.lower if ignore_case else str
    names = [name if name.strip() else f"_c{position}" for position, name in enumerate(names)]
    taken, seen = set(map(fold, names)), Counter[str]()
    distinct = []
    for name in names:
        chosen = name
        seen[fold(name)] += 1
        if seen[fold(name)] > 1:
            while fold(chosen := f"{name}_{seen[fold(name)]}") in taken:
                seen[fold(name)] += 1
            taken.add(fold(chosen))
        distinct.append(chosen)
    return distinct
