"""Signs that a column is not what it is read as. Each check gives a warning or nothing, or raises."""

import re

from riff_spark.columns import DateOrder, TextReading
from riff_spark.errors import InputError
from riff_spark.io.text.cleaning import as_typed
from riff_spark.io.text.evidence import EXAMPLES, Evidence

_FEW_MISFITS = 5
_FAMILIES = {"numbers": (".", ","), "dates": ("dmy", "mdy")}
_UNLIKELY_YEAR = 2050
_NAME_LIKE = ("NA", "Null")
_TIME_NAME = re.compile(r"(?i)(?<![a-z])(date|time|datetime|timestamp|ts|at|when|day|datum)(?![a-z])")


class UnclearColumn(InputError):
    """A column that cannot be read without a guess. It stops only the commands that need the column."""


def listed(values: list[str]) -> str:
    return ", ".join(repr(value[:40]) for value in values[:3]) + (", ..." if len(values) > 3 else "")


def about_text(name: str, evidence: Evidence) -> str:
    """For text that is largely something else. Raises if only a few values, or two spellings, make it text."""
    _refuse_two_spellings(name, evidence)
    if evidence.has_marks_of_codes():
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


def about_numbers(name: str, evidence: Evidence) -> str:
    if len(currencies := sorted(evidence.seen["currencies"])) > 1:
        return f"Column {name!r} mixes the currencies {listed(currencies)}, which are dropped, not converted."
    if 0 < evidence.counts["percent"] < evidence.present - evidence.counts["zero"]:
        return f"In column {name!r}, only some values have a %. 5% is read as 0.05, and 5 as 5."
    if evidence.counts["rounded code"]:
        return (
            f"Column {name!r} holds numbers written like 4.11111E+15, as a spreadsheet rounds long codes. "
            "If they are codes, their last digits are lost: export the column as text."
        )
    if twins := [
        each for each in evidence.examples if re.fullmatch(r"\d+\.[1-9]0", each) and each[:-1] in evidence.examples
    ]:
        return (
            f"In column {name!r}, {twins[0][:-1]!r} and {twins[0]!r} are read as one number. "
            f"If they are versions or codes, pass --text {name!r}."
        )
    return ""


def about_times(name: str, evidence: Evidence, order: DateOrder | None) -> str:
    if evidence.counts["serial"]:
        return (
            f"In column {name!r}, numbers such as {evidence.misfits['serial'][0]!r} are read as a spreadsheet's serial "
            "times, in days from 1900. If they are not, mend them or name them with --missing."
        )
    latest = max(evidence.seen[order or "dmy"], default=0)
    if latest < _UNLIKELY_YEAR:
        return ""
    return f"In column {name!r}, the year {latest % 100} is read as {latest}. For {latest - 100}, write four digits."


def about_serials(name: str, evidence: Evidence, is_time: bool) -> str:
    """For a column of numbers. `is_time` says that --time names it."""
    if not (evidence.present and evidence.all_are("serial") and (is_time or is_named_as_time(name))):
        return ""
    return (
        f"Column {name!r} holds numbers such as {evidence.examples[0]!r}, which look like a spreadsheet's serial "
        "times. To read them so, format them as dates, or give the type timestamp_ntz under `columns` in the config."
    )


def is_named_as_time(name: str) -> bool:
    return bool(_TIME_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def about_codes(name: str, evidence: Evidence) -> str:
    if not 0 < evidence.share("letter e") < 0.5 or evidence.counts["padded"]:
        return ""
    return (
        f"Column {name!r} holds values written like 12E3 among its digits, so it is read as codes. "
        "If they are powers of ten, give it the type double under `columns` in the config."
    )


def about_missing_words(name: str, evidence: Evidence, reading: TextReading) -> str:
    """Beside blanks, a second spelling of a missing value may well be a name."""
    words = evidence.seen["missing"].intersection(_NAME_LIKE).difference(reading.literal, reading.missing)
    if not (words and evidence.counts["blank"]):
        return ""
    return (
        f"In column {name!r}, {min(words)!r} is read as missing, as its blanks are. If it is a value, list it as "
        f"`literal` under `columns` in the config; if not, confirm that with --missing {min(words)!r}."
    )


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
        if evidence.counts["wrapped"]:  # the quotes say that it may well be text
            return _stays_text(found)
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
