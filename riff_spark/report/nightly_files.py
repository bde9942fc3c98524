"""A night's output files: the live rules, the challenger, the figures and the page."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.counts import Confusion
from riff_spark.monitoring.night import Night
from riff_spark.report import nightly as words
from riff_spark.report.changes import CHANGE_HEADERS, change_rows
from riff_spark.report.html import Block, Details, Notice, Page, Paragraph, Plot, Section, Table, Tone
from riff_spark.report.plots import Series, line_plot
from riff_spark.rules.rule import Rule

FORMAT_VERSION = 1


def night_files(night: Night) -> dict[str, str]:
    return {
        "rules.json": night.live.to_json(),
        "rules.sql": night.live.to_sql_file(),
        "challenger.json": night.challenger.to_json(),
        "metrics.json": json.dumps({"format_version": FORMAT_VERSION} | night_metrics(night), indent=2) + "\n",
        "report.html": night_page(night).to_html(),
    }


def night_metrics(night: Night) -> dict[str, Any]:
    """`test` is the challenger on the holdout, so that nights compare like any other runs."""
    contest = night.contest
    return {
        "as_of": night.as_of.isoformat(),
        "decision": night.decision,
        "reason": night.reason,
        "rule_count": len(night.challenger),
        "condition_count": night.challenger.condition_count,
        "test": contest.challenger.as_dict(),
        **({"champion": contest.champion.as_dict(), "p_value": contest.p_value} if contest.champion else {}),
        **{f"rules_{kind}": len(night.changed_ids(kind)) for kind in ("added", "changed", "dropped")},
        "warnings": list(words.alarms(night)),
    }


def night_page(night: Night) -> Page:
    notices = list(map(Notice, words.alarms(night)))
    tones: dict[str, Tone] = {"promoted": "good", "kept": "neutral", "held": "warning", "deferred": "bad"}
    changes = change_rows([change for change in night.changes if change.kind != "kept"])
    live: list[Block] = [words.live_rules_table(night)] if len(night.live) else []
    live += [_history(night, rule) for rule in night.live if rule.id in night.observed.hits]
    sections = [
        Section("Needs a look", notices),
        Section("Champion and challenger", [Paragraph(words.period(night), muted=True), words.holdout_table(night)]),
        Section(words.changes_title(night), [Table(CHANGE_HEADERS, changes, (0, 1, 2))] if changes else []),
        Section("Day by day", _plots(night)),
        Section("Live rules", live),
    ]
    return Page("Nightly run", f"{words.headline(night)} {night.reason}", tones[night.decision], sections)


def _plots(night: Night) -> list[Plot]:
    budget = night.budget
    return [
        _daily_plot(night, "Recall", lambda day: (day.tp, day.frauds), {}),
        _daily_plot(night, budget.words[0].upper() + budget.words[1:], budget.spending, {"Budget": budget.rate}),
    ]


def _daily_plot(night: Night, name: str, rate: Callable[[Confusion], tuple[int, int]], marks: dict[str, float]) -> Plot:
    window, observed = night.window, night.observed
    days = range(int(np.argmax(observed.totals.any(axis=1))), window.days)

    def values(alerts: NDArray[np.int64]) -> list[float]:
        pairs = (rate(Confusion.from_counts(alerts[day], observed.totals[day])) for day in days)
        return [part / whole if whole else np.nan for part, whole in pairs]

    series = [Series("Challenger", range(len(days)), values(observed.challenger_alerts))]
    if night.contest.champion:
        series.append(Series("Champion", range(len(days)), values(observed.champion_alerts), "dashed"))
    return line_plot(
        f"{name} by day",
        series,
        "Day",
        name,
        x_names=[f"{window.date_of(day):%d %b}" for day in days],
        x_marks={"Holdout": window.first_holdout_day - days[0] - 0.5},
        y_marks=marks,
        caption="The challenger has learned from the days before the dotted line.",
    )


def _history(night: Night, rule: Rule) -> Details:
    hits, totals = night.observed.hits[rule.id], night.observed.totals
    rows = [
        [str(night.window.date_of(day)), *(f"{count:,}" for count in (totals[day].sum(), hits[day].sum(), *hits[day]))]
        for day in reversed(range(night.window.days))
        if totals[day].any()
    ]
    headers = ["Day", "Rows", "Hits", "Frauds", "False alerts", "Without a label"]
    return Details(f"{rule.id}, day by day", [Table(headers, rows)])
