"""Signs that a column is not what it is read as. Each check gives a warning or nothing, or raises."""

from riff_spark.columns import ColumnType, DateOrder, TextReading
from riff_spark.errors import InputError
from riff_spark.io.text.cleaning import as_typed
from riff_spark.io.text.evidence import EXAMPLES, Evidence

_FEW_MISFITS = 5
_FAMILIES = {"numbers": (".", ","), "dates": ("dmy", "mdy")}
_UNLIKELY_YEAR = 2050


class UnclearColumn(InputError):
    """A column that cannot be read without a guess. It stops only the commands that need the column."""


def listed(values: list[str]) -> str:
    return ", ".join(repr(value[:40]) for value in values[:3]) + (", ..." if len(values) > 3 else "")


def about_text(name: str, evidence: Evidence) -> str:
    """For text that is largely something else. Raises if only a few values, or two spellings, make it text."""
    _refuse_two_spellings(name, evidence)
    if evidence.counts["padded"] and evidence.counts["digits"] == evidence.counts["."]:
        return ""
    warning = _about_strays(name, evidence, "numbers") or _about_strays(name, evidence, "dates")
    return warning or _about_answers(name, evidence) or _about_unknown_spelling(name, evidence)


def about_look_alikes(name: str, evidence: Evidence) -> str:
    """Values are not normalised, since exported SQL would then miss the rows that the rules were learned from."""
    if not (odd := evidence.misfits.get("typed")):
        return ""
    return (
        f"Column {name!r} holds {odd[0]!a}, with a no-break space or a separate accent. It is compared as written, "
        f"so it is not {as_typed(odd[0])!r}. Replace such characters if the two should be one value."
    )


def about_units(name: str, evidence: Evidence) -> str:
    if len(currencies := sorted(evidence.seen["currencies"])) > 1:
        return f"Column {name!r} mixes the currencies {listed(currencies)}, which are dropped, not converted."
    if 0 < evidence.counts["percent"] < evidence.present - evidence.counts["zero"]:
        return f"In column {name!r}, only some values have a %. 5% is read as 0.05, and 5 as 5."
    return ""


def about_years(name: str, evidence: Evidence, order: DateOrder | None) -> str:
    latest = max(evidence.seen[order or "dmy"], default=0)
    if latest < _UNLIKELY_YEAR:
        return ""
    return f"In column {name!r}, the year {latest % 100} is read as {latest}. For {latest - 100}, write four digits."


def about_kept_words(name: str, evidence: Evidence, reading: TextReading) -> str:
    """For a text file's column that was a typed table's in training, where NULL was just a word."""
    words = evidence.seen["missing"].intersection(reading.literal).difference(reading.missing)
    if not (words := words - {"NA"} if evidence.share("country") >= 0.5 else words):
        return ""
    return (
        f"Column {name!r} was typed in training, so only blanks are missing in it. "
        f"To add to them, pass --missing {min(words)!r}."
    )


def about_changed_times(name: str, evidence: Evidence, trained: ColumnType, zone_is_known: bool) -> str:
    if trained != "date" and evidence.present and not evidence.counts["clock"]:
        return f"Column {name!r} had times of day in training and has only dates here. Each is taken as midnight."
    if trained == "timestamp_ntz" and evidence.counts["zoned"] and not zone_is_known:
        return (
            f"Column {name!r} had local times in training and has a zone here, so it is converted to UTC. "
            "If the training times were in another zone, name it with --zone."
        )
    return ""


def refuse_half_swapped(name: str, evidence: Evidence, order: str) -> None:
    """A spreadsheet that expects the other order turns each date that fits it into a true date, and leaves the rest."""
    counts = evidence.counts
    if counts["iso"] >= EXAMPLES and not counts["late iso"] and min(counts["dmy"], counts["mdy"]) == counts["iso"]:
        raise UnclearColumn(
            f"In column {name!r}, just the dates with a day over 12 are written like {evidence.misfits['iso'][0]!r}. "
            "A spreadsheet has probably swapped day and month in the others. Export them again, "
            f"or pass --date-order {order} to take them as they stand."
        )


def _refuse_two_spellings(name: str, evidence: Evidence) -> None:
    for trait, (first, second), what in (("number", ".,", "decimal marks"), ("date", ("dmy", "mdy"), "date orders")):
        if evidence.all_are(trait):
            raise UnclearColumn(
                f"Column {name!r} mixes two {what}, as in {evidence.misfits[first][0]!r} and "
                f"{evidence.misfits[second][0]!r}. Write it one way, or read it as text with --text {name!r}."
            )


def _about_strays(name: str, evidence: Evidence, family: str) -> str:
    best = max(_FAMILIES[family], key=evidence.share)
    share, misfits = evidence.share(best), evidence.misfits.get(best, [])
    varied, few = len(evidence.examples) == EXAMPLES, len(misfits) <= _FEW_MISFITS
    found = f"Column {name!r} {'mostly ' * (share >= 0.5)}holds {family}, but also {listed(misfits)}"
    if share >= 0.99 or (few and share >= (0.5 if varied else 0.95)):
        raise UnclearColumn(
            f"{found}. Mend the value, call it missing with --missing {misfits[0]!r}, "
            f"or read the column as text with --text {name!r}."
        )
    one_word = len(misfits) == 1 and misfits[0].isalpha() and len(evidence.examples) > _FEW_MISFITS
    return _stays_text(found) if one_word or (varied and (few or share >= 0.5)) else ""


def _about_answers(name: str, evidence: Evidence) -> str:
    misfits = evidence.misfits.get("boolean", [])
    if evidence.share("boolean") < 0.5 or len(evidence.examples) - len(misfits) <= 2:
        return ""
    return _stays_text(f"Column {name!r} mostly holds yes and no, but also {listed(misfits)}")


def _about_unknown_spelling(name: str, evidence: Evidence) -> str:
    if len(evidence.examples) < EXAMPLES:
        return ""
    found = f"Column {name!r} holds values such as {evidence.examples[0]!r} and is read as text"
    if evidence.share("timelike") >= 0.9:
        return f"{found}. For rules on times, write each with its date, as 2025-12-31 18:47 or 2025-12-31 18:47+01:00."
    if evidence.share("unit") >= 0.5:
        return f"{found}. To read numbers, give the column's `unit` under `columns` in the config."
    return ""


def _stays_text(found: str) -> str:
    return f"{found}, so it is read as text. If those mean a missing value, name them with --missing."
