"""One distinct name for each column."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from riff_spark.io.text.cleaning import SPACES, as_typed
from riff_spark.settings.reading import ReadSettings

S = TypeVar("S", bound=ReadSettings)
Fold = Callable[[str], str]

_COLUMN_KEYS: tuple[str, ...] = ("label", "time", "amount", "entity", "by", "id", "reported_at")
_COLUMN_KEYS += ("drop", "text", "as_number", "as_category", "key", "columns", "directions")
_UNNAMED = re.compile(r"\s*|Unnamed: \d+(\.\d+)?|__index_level_\d+__")


def is_unnamed(name: str, position: int, names: Sequence[str]) -> bool:
    """Blank, or with the stand-in that pandas or Spark gives a blank name."""
    return bool(_UNNAMED.fullmatch(name)) or (name == "_c0" and position == 0 and "_c1" not in names)


def in_asked_spelling(names: Sequence[str], asked_for: Collection[str], fold: Fold) -> list[str]:
    """A name that was asked for stands for the one column that differs from it only by what `fold` removes."""
    counts = Counter(map(fold, names))
    spellings = {fold(name): name for name in sorted(asked_for) if counts[fold(name)] == 1}
    return [name if name in asked_for else spellings.get(fold(name), name) for name in names]


def looks(name: str) -> str:
    """Without what cannot be seen: outer spaces, no-break spaces and separate accents."""
    return as_typed(name).strip(SPACES)


def looks_in_any_case(name: str) -> str:
    return looks(name).casefold()


def with_own_names(settings: S, names: Sequence[str]) -> S:
    """The settings, with each column named as the table has it. As in SQL, case is free if just one column fits."""
    counts = Counter(map(looks_in_any_case, names))
    spellings = {looks_in_any_case(name): name for name in names if counts[looks_in_any_case(name)] == 1}

    def spelled(value: Any) -> Any:
        if isinstance(value, dict):
            return {spelled(name): entry for name, entry in value.items()}
        return spellings.get(looks_in_any_case(value), value) if isinstance(value, str) else tuple(map(spelled, value))

    given = {key: value for key in _COLUMN_KEYS if (value := getattr(settings, key, None))}
    return settings.model_copy(update={key: spelled(value) for key, value in given.items()})


def names_in(settings: ReadSettings) -> set[str]:
    given = (getattr(settings, key, None) or () for key in _COLUMN_KEYS)
    return {name for value in given for name in ([value] if isinstance(value, str) else value)}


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
