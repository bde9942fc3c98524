"""A back-test's figures as sentences and tables, which the terminal and the HTML report share."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from riff_spark.evaluation.sheet import Figures, confusion_of, unmeasured
from riff_spark.report.console import print_table, say
from riff_spark.report.html import Table, Tone
from riff_spark.rules.syntax.parser import parse_condition
from riff_spark.rules.syntax.text import to_table

_FIGURE_NAMES = {"fpr": "false-positive rate", "alert_rate": "alert rate", "precision": "precision"}
_MOST_FINDINGS = 5
_BRITTLE = 0.1  # of the frauds caught
_LEAST_MOVERS = 5
_NONE = "-"
_POINTS_RULE = re.compile(r"\(\d+ IF ")


def print_titled(title: str, table: Table, most: int | None = None) -> None:
    if table.rows:
        say(f"\n{title}")
        print_table(table.headers, table.rows[:most], table.text_columns)
        if most and len(table.rows) > most:
            say(f"... and {len(table.rows) - most:,} more; --json gives them all.")


def percent(rate: float | None) -> str:
    """Three digits, which tell a rate from a budget close to it."""
    if rate is None:
        return _NONE
    if rate and abs(rate) < 0.1:
        return f"{float(f'{100 * rate:.3g}'):.10f}".rstrip("0").rstrip(".") + "%"
    return f"{rate:.0%}" if rate in (0, 1) else f"{rate:.1%}"


def quantity(number: float | None) -> str:
    if number is None:
        return _NONE
    return (
        f"{number:,.0f}"
        if abs(number) >= 100 or number == round(number)
        else f"{number:.{1 if abs(number) >= 1 else 2}f}"
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def interval(ends: Sequence[float] | None) -> str:
    return f"{percent(ends[0])} to {percent(ends[1])}" if ends else ""


def precision(figures: Figures) -> str:
    return percent(figures.get("sheet", figures)["precision"]) if figures["tp"] + figures["fp"] else _NONE


def recall(figures: Figures) -> str:
    return percent(figures["recall"]) if figures["tp"] + figures["fn"] else _NONE


def rule_title(number: int, rule: Figures) -> str:
    return f"Rule {number}" + (f" ({rule['name']})" if rule["name"] else "")


def rule_line(rule: Figures) -> str:
    """As a rule file has it."""
    action, text = rule.get("action", "review"), rule["text"]
    text = to_table(parse_condition(text)) if _POINTS_RULE.match(text) else text
    name = f"{rule['name']}:" + ("\n" if "\n" in text else " ") if rule.get("name") else ""
    return name + text + f" THEN {action.upper()}" * (action != "review")


def scope(figures: Figures) -> str:
    counted, label = confusion_of(figures), figures["label"]
    words = f"{plural(counted.rows, 'row')} with {plural(counted.frauds, 'fraud')}"
    words += f" ({label['column']} = {label['positive']})" * bool(counted.frauds)
    if "first_day" in figures:
        words += f", {figures['first_day']} to {figures['last_day']}"
    return words + (f", {quantity(figures['days'])} days" if figures["days"] else "")


def verdict(figures: Figures) -> tuple[str, Tone]:
    count, sheet = len(figures["rules"]), figures["sheet"]
    if not count:
        return "There are no rules, so nothing alerts.", "bad"
    subject, ending = ("The rule", "s") if count == 1 else (f"The {count:,} rules", "")
    if not figures["tp"] + figures["fp"]:
        return f"{subject} {'alert' if 'actions' in figures else 'fire'}{ending} on no labelled row.", "bad"
    catch = f"catch{'es' * (count == 1)} {percent(sheet['recall'])} of frauds"
    flag = f"flag{ending} {percent(sheet['fpr'])} of legitimate rows"
    outcome = {
        None: f"{catch} and {flag}; {percent(sheet['precision'])} of alerts are fraud",
        "recall": f"{flag}; no row is fraud",
        "fpr": f"{catch}; no row is legitimate",
    }[unmeasured(figures)]
    sentences = [
        f"{subject} {outcome}.",
        *map(check_sentence, figures.get("checks", [])),
    ]
    outcomes = {check["outcome"] for check in figures.get("checks", [])}
    if "missed" in outcomes or (figures["fn"] and not figures["tp"]):
        return " ".join(sentences), "bad"
    return " ".join(sentences), "warning" if "within_noise" in outcomes else "good" if outcomes else "neutral"


def check_sentence(check: Figures) -> str:
    floor = check["figure"] == "precision"
    relation = {"met": "meets" if floor else "is within", "missed": "is under" if floor else "is over"}
    noise = ", by no more than chance could explain" if check["outcome"] == "within_noise" else ""
    words = relation.get(check["outcome"], relation["missed"])
    if check["figure"] == "alerts_per_day":
        load = f"At the recent volume that is {quantity(check['value'])} alerts a day"
        return f"{load}, which {words} the budget of {check['limit']:g}{noise}.{_busiest_day(check)}"
    limit = f"{100 * check['limit']:g}%"
    return f"The {_FIGURE_NAMES[check['figure']]} {words} the {'minimum' if floor else 'budget'} of {limit}{noise}."


def _busiest_day(check: Figures) -> str:
    if check["recent_days"] < 2:
        return ""
    words = f" Expect {check['expected_busiest_day']:,.0f} on the busiest day in {check['recent_days']}"
    seen = check["busiest_measured_day"]
    return words + (f"; the most measured is {quantity(seen['alerts'])}, on {seen['day']}." if seen else ".")


def approval_table(figures: Figures) -> Table:
    """The approval sheet of the set, or of one rule."""
    sheet, rows = figures["sheet"], []
    if sheet["hits_per_month"] is None:
        rows.append(["Hits", quantity(sheet["hits"])])
    else:
        rows += [
            ["Hits a month", quantity(sheet["hits_per_month"])],
            ["Alerts a day", quantity(sheet["alerts_per_day"])],
        ]
    for key, name in (("precision", "Precision"), ("recall", "Recall"), ("fpr", "FPR")):
        by_count = precision(figures) if key == "precision" else percent(sheet[key])
        if "losses_saved" in sheet:
            rows.append([f"{name}: count / amount", f"{by_count} / {percent(sheet[f'{key}_by_amount'])}"])
        else:
            rows.append([name, by_count])
        rows[-1].append(interval(sheet[f"{key}_interval"]))
    for key, name in (("losses_saved", "Losses saved"), ("revenue_lost", "Revenue lost")):
        if sheet.get(f"{key}_per_month") is not None:
            rows.append([f"{name}: month / year", _pair(sheet, f"{key}_per_month", f"{key}_per_year")])
        elif key in sheet:
            rows.append([name, quantity(sheet[key])])
    rows.append(["False alerts for each fraud caught", quantity(sheet["false_positive_ratio"])])
    about = "" if sheet.get("cards_exact", True) else "about "
    for suffix, words in (("_per_day", " a day"), ("", "")):
        if f"cards_alerted{suffix}" in sheet:
            cards = _pair(sheet, f"cards_alerted{suffix}", f"cards_caught{suffix}")
            rows.append([f"Cards{words}: alerted / caught", about + cards])
    return Table(["Figure", "Value", "95% interval"], [[*row, ""][:3] for row in rows])


def sheet_notes(figures: Figures) -> list[str]:
    """What the sheet assumes, and what it would need to say more."""
    rates, notes = figures["sampling_rates"], []
    if set(rates.values()) != {1}:
        notes.append(
            f"Projected to the full population from a sample of {100 * rates['fraud']:g}% of frauds and "
            f"{100 * rates['legitimate']:g}% of other rows. Counts of frauds and false alerts are the sample's."
        )
    absent = [] if figures["days"] else ["--time for monthly figures"]
    absent += [] if "losses_saved" in figures["sheet"] else ["--amount for figures in money"]
    return notes + ([f"Give {', and '.join(absent)}."] if absent else [])


def rules_table(figures: Figures) -> Table:
    headers = ["#", "Rule", *_brief_headers(figures), "Frauds only it catches"]
    rows = [
        [
            str(number),
            rule_line(rule),
            *_brief(rule),
            f"{rule['unique']['tp']:,}",
        ]
        for number, rule in enumerate(figures["rules"], 1)
    ]
    return Table(headers, rows, (1,))


def actions_table(figures: Figures) -> Table:
    """Each row counts once, under the action that wins."""
    monthly, has_money = " a month" * bool(figures["days"]), "losses_saved" in figures["sheet"]
    suffix, rows = "_per_month" * bool(monthly), []
    for action, own in figures.get("actions", {}).items():
        money = [quantity(own["sheet"][key + suffix]) for key in ("losses_saved", "revenue_lost") if has_money]
        counts = [quantity(own["sheet"]["hits" + suffix]), f"{own['tp']:,}", f"{own['fp']:,}"]
        rows.append([action, *counts, precision(own), recall(own), percent(own["fpr"]), *money])
    headers = ["Action", f"Rows{monthly}", "Frauds", "Legitimate", "Fraud rate", "Of all frauds", "Of all legitimate"]
    return Table([*headers, *[f"Fraud money{monthly}", f"Legitimate money{monthly}"] * has_money], rows)


def allowed_table(figures: Figures) -> Table:
    def frauds(part: Figures) -> str:
        return f"{part['tp']:,}" + (f", worth {quantity(part['losses_saved'])}" if part.get("losses_saved") else "")

    rows = [
        [
            str(number),
            rule_line(rule),
            frauds(rule["lets_through"]),
            frauds(rule["overridden"]),
            f"{rule['overridden']['fp']:,}",
        ]
        for number, rule in enumerate(figures["rules"], 1)
        if "lets_through" in rule
    ]
    return Table(
        ["#", "Rule", "Frauds let through", "Of those, flagged by other rules", "False alerts spared"], rows, (1,)
    )


def missed_table(figures: Figures) -> Table:
    costs = {"alerts_per_day": "Alerts a day"} if figures["days"] else {}
    costs |= {"losses_saved": "Saved", "revenue_lost": "Lost"} if "losses_saved" in figures["sheet"] else {}
    rows = [
        [
            *(each["text"], f"{each['tp']:,}", percent(each["share_of_missed"]), f"{each['fp']:,}", precision(each)),
            *(quantity(each[key]) for key in costs),
        ]
        for each in figures.get("missed", [])
    ]
    return Table(["Description", "Frauds", "Of the missed", "False alerts", "Precision", *costs.values()], rows)


def missed_note(figures: Figures) -> str:
    if not figures["missed_frauds"]:
        return "No fraud escapes every rule."
    missed = f"No rule fires on {plural(figures['missed_frauds'], 'fraud')}"
    if not figures["missed"]:
        return f"{missed}, and no short description fits them better than chance."
    return f"{missed}. The figures are what each description would add as a rule, on the rows that it was found in."


def segments_table(figures: Figures, rule: int | None = None) -> Table:
    """For the set, or for the rule at this position."""
    rows = []
    for segment in figures["segments"]:
        own = segment if rule is None else segment["rules"][rule]
        rows.append([segment["segment"], f"{confusion_of(segment).rows:,}", *_brief(own), "burdened" * own["burdened"]])
    return Table(["Segment", "Rows", *_brief_headers(figures), ""], rows)


def periods_of(figures: Figures) -> tuple[str, list[Figures]]:
    return ("Period", figures["periods"]) if "periods" in figures else ("Week", figures.get("weeks", []))


def periods_table(figures: Figures, rule: int | None = None) -> Table:
    name, periods = periods_of(figures)
    rows = []
    for period in periods:
        own = period if rule is None else period["rules"][rule]
        counts = (confusion_of(own).rows, own["tp"], own["fp"])
        rows.append(
            [period["start"], *(f"{count:,}" for count in counts), precision(own), recall(own), percent(own["fpr"])]
        )
    return Table([name, "Rows", "Frauds caught", "False alerts", "Precision", "Recall", "FPR"], rows)


def brittleness_table(figures: Figures, rule: int | None = None) -> Table:
    """The thresholds that matter, the most brittle first."""
    entries = [
        entry for entry in _thresholds(figures) if entry[1]["recall_lost_if_all_move"] and rule in (None, entry[0] - 1)
    ]
    headers = [
        "Rule",
        "Threshold",
        f"Recall lost if frauds within {100 * figures['margin']:g}% or one step move",
        "If all move",
    ]
    rows = [
        [str(number), entry["threshold"], percent(entry["recall_lost"]), percent(entry["recall_lost_if_all_move"])]
        for number, entry in entries
    ]
    return Table(headers, rows, (1,)) if rule is None else Table(headers[1:], [row[1:] for row in rows])


def overlap_table(figures: Figures) -> Table:
    """Pairs of rules that share alerts, the most alike first."""
    alerts, frauds = (figures.get("overlap", {}).get(key, []) for key in ("alerts", "frauds"))
    pairs = [
        (shared / min(alerts[one][one], alerts[other][other]), one, other)
        for one, row in enumerate(alerts)
        for other, shared in enumerate(row)
        if one < other and shared
    ]
    rows = [
        [f"{one + 1} and {other + 1}", f"{alerts[one][other]:,}", f"{frauds[one][other]:,}", percent(part)]
        for part, one, other in sorted(pairs, key=lambda pair: -pair[0])
    ]
    return Table(["Rules", "Shared alerts", "Shared frauds", "Of the smaller rule's alerts"], rows)


def findings(figures: Figures) -> list[str]:
    """What an approver should know before signing."""
    return [sentence for found in (_leaks, _idle, _burdens, _brittle) for sentence in _first_few(list(found(figures)))]


def _first_few(sentences: list[str]) -> list[str]:
    if len(sentences) <= _MOST_FINDINGS:
        return sentences
    return [
        *sentences[: _MOST_FINDINGS - 1],
        f"There are {len(sentences) - _MOST_FINDINGS + 1:,} more findings of that kind.",
    ]


def _leaks(figures: Figures) -> Iterator[str]:
    for number, rule in enumerate(figures["rules"], 1):
        if "lets_through" in rule and (lost := rule["overridden"])["tp"]:
            yield (
                f"{rule_title(number, rule)} allows {plural(lost['tp'], 'fraud')} that other rules flag, "
                f"and spares {plural(lost['fp'], 'false alert')}."
            )


def _idle(figures: Figures) -> Iterator[str]:
    if unmeasured(figures) == "recall":
        return
    for number, rule in enumerate(figures["rules"], 1):
        if rule["adds_nothing"] and "lets_through" in rule:
            yield f"{rule_title(number, rule)} changes nothing on these rows: no other rule flags what it allows."
        elif rule["adds_nothing"]:
            cause = "other rules catch all its frauds" if rule["tp"] else "it catches no fraud"
            if rule["tp"] and rule.get("overridden", {}).get("tp") == rule["tp"]:
                cause = "allow rules let all its frauds through"
            cause = cause if confusion_of(rule).alerts else "it never fires"
            cost = (
                f", and it alone raises {plural(rule['unique']['fp'], 'false alert')}" if rule["unique"]["fp"] else ""
            )
            yield f"{rule_title(number, rule)} adds nothing on these rows: {cause}{cost}."


def _burdens(figures: Figures) -> Iterator[str]:
    found = [
        (own, rule_title(number, rule), segment["segment"])
        for segment in figures.get("segments", [])
        for number, (rule, own) in enumerate(zip(figures["rules"], segment["rules"], strict=True), 1)
    ]
    if len(figures["rules"]) > 1:
        found += [(segment, "The set", segment["segment"]) for segment in figures.get("segments", [])]
    for own, title, name in sorted(found, key=lambda entry: -entry[0]["fp"]):
        if own["burdened"]:
            yield (
                f"{title} burdens {figures['by']} {name}: it flags {percent(own['fpr'])} of legitimate rows there, "
                f"and {percent(own['fpr_elsewhere'])} elsewhere."
            )


def _brittle(figures: Figures) -> Iterator[str]:
    worst: dict[int, Figures] = {}
    for number, entry in _thresholds(figures):
        if entry["frauds_lost"] >= max(_BRITTLE * figures["tp"], _LEAST_MOVERS):
            worst.setdefault(number, entry)
    for number, entry in worst.items():
        yield (
            f"{rule_title(number, figures['rules'][number - 1])} is brittle at {entry['threshold']}: "
            f"if the frauds near that value move just past it, recall falls from "
            f"{percent(figures['recall'])} to {percent(max(figures['recall'] - entry['recall_lost'], 0))}."
        )


def _thresholds(figures: Figures) -> list[tuple[int, Figures]]:
    entries = [(number, entry) for number, rule in enumerate(figures["rules"], 1) for entry in rule["brittleness"]]
    return sorted(entries, key=lambda found: (-found[1]["recall_lost"], -found[1]["recall_lost_if_all_move"]))


def _pair(sheet: Figures, first: str, second: str) -> str:
    return f"{quantity(sheet[first])} / {quantity(sheet[second])}"


def _brief_headers(figures: Figures) -> list[str]:
    monthly = " a month" if figures["days"] else ""
    money = [f"Saved{monthly}", f"Lost{monthly}"] if "losses_saved" in figures["sheet"] else []
    return [f"Hits{monthly}", "Precision", "Recall", "FPR", *money]


def _brief(figures: Figures) -> list[str]:
    sheet: dict[str, Any] = figures["sheet"]
    monthly = "" if sheet["hits_per_month"] is None else "_per_month"
    money = [quantity(sheet[key + monthly]) for key in ("losses_saved", "revenue_lost") if key in sheet]
    return [quantity(sheet["hits" + monthly]), precision(figures), recall(figures), percent(figures["fpr"]), *money]
