"""A night in words and tables, for the terminal and for the HTML page."""

from collections.abc import Iterator

from riff_spark.evaluation.volume import dispersion
from riff_spark.monitoring.drift import DRIFTED
from riff_spark.monitoring.night import Night
from riff_spark.monitoring.rule_health import RuleDay
from riff_spark.report.changes import print_changes
from riff_spark.report.console import print_table, say
from riff_spark.report.html import Table
from riff_spark.settings.nightly import Finding

_ALARMS = {
    "dead": "has died: it no longer catches frauds",
    "runaway": "is running away: its alerts have surged, or it alone passes the budget",
    "not_measurable": "is not measurable: most of its hits have no label, so it is kept as it is",
}


def print_night(night: Night) -> None:
    say(headline(night))
    say(night.reason)
    say(period(night))
    for table in (holdout_table(night), live_rules_table(night)):
        if table.rows:
            say()
            print_table(table.headers, table.rows, table.text_columns)
    if changes := [change for change in night.changes if change.kind != "kept"]:
        say(f"\n{changes_title(night)}")
        print_changes(changes)


def headline(night: Night) -> str:
    live = f"version {night.live_version} stays the champion" if night.live_version else "there is no champion"
    outcomes = {
        "promoted": f"promoted version {night.challenger_version} to champion",
        "kept": f"nothing promoted; {live}",
        "held": f"version {night.challenger_version} is held for riff promote; {live}",
        "deferred": f"decision deferred; {live}",
    }
    return f"{night.model_name}, {night.as_of}: {outcomes[night.decision]}."


def period(night: Night) -> str:
    window = night.window
    start, holdout, end = map(window.spelled, (window.start, window.holdout_start, window.end))
    version = "" if night.data_version is None else f", in version {night.data_version} of the table"
    return f"Learned from {start} up to {holdout}, and compared from there up to {end}{version}.{_load(night)}"


def _load(night: Night) -> str:
    live = night.contest.challenger if night.decision == "promoted" else night.contest.champion
    if night.daily is None or live is None:
        return ""
    alerts = night.observed.challenger_alerts if night.decision == "promoted" else night.observed.champion_alerts
    a_day, scatter = live.alert_rate * night.daily.rows_per_day, dispersion(alerts.sum(1), night.observed.totals.sum(1))
    return (
        f" The live rules raise {a_day:,.1f} alerts a day, against a budget of {night.daily.alerts:g}; expect "
        f"{night.daily.busiest_day(a_day, scatter):,.0f} on the busiest day in {len(night.daily.volumes)}."
    )


def changes_title(night: Night) -> str:
    counts = ", ".join(f"{len(night.changed_ids(kind))} {kind}" for kind in ("added", "changed", "dropped"))
    return f"Rules: {counts}" if night.decision == "promoted" else f"Proposed, not live: {counts}"


def holdout_table(night: Night) -> Table:
    sides = (
        ("Champion", night.champion_version, night.champion, night.contest.champion),
        ("Challenger", night.challenger_version, night.challenger, night.contest.challenger),
    )
    rows = [
        [role, str(version or "-"), str(len(rules)), f"{counts.tp:,} of {counts.frauds:,}", f"{counts.fp:,}"]
        + [f"{counts.recall:.1%}", f"{counts.fpr:.3%}", f"{counts.precision:.1%}", f"{counts.alert_rate:.3%}"]
        for role, version, rules, counts in sides
        if counts
    ]
    return Table(
        ["Holdout", "Version", "Rules", "Frauds", "False alerts", "Recall", "FPR", "Precision", "Alert rate"], rows
    )


def live_rules_table(night: Night) -> Table:
    latest, last_day = night.latest, night.window.date_of(night.window.days - 1)
    rows = [[rule.id, rule.to_line(), *_day_cells(latest.get(rule.id))] for rule in night.live]
    return Table(
        ["Live rule", "Condition", "Status", f"Hits on {last_day:%d %b}", "Precision", "Drift"], rows, (0, 1, 2)
    )


def alarms(night: Night) -> Iterator[str]:
    return (text for _, text in findings(night))


def findings(night: Night) -> Iterator[tuple[Finding, str]]:
    """What a person should look at: a promotion that waits, and the faults of the rules that are live."""
    contest, latest = night.contest, night.latest
    if night.decision == "held":
        yield "held", f"Version {night.challenger_version} has earned promotion, and waits for riff promote."
    if night.decision != "promoted":
        if breach := contest.champion_breach(night.budget):
            yield "budget", f"The champion has left its budget and is still live: {breach}."
        if contest.lost_columns:
            lost = ", ".join(map(repr, contest.lost_columns))
            yield "unserved", f"The champion needs {lost}, which it can no longer use, and nothing has replaced it."
        if night.live_version is None:
            yield "unserved", "No rules are live yet."
    days = [latest[rule.id] for rule in night.live if rule.id in latest]
    for day in days:
        if day.status != "ok":
            yield day.status, f"Rule {day.rule_id} {_ALARMS[day.status]}."
    for name, drift in {day.drift_input: day.drift for day in days if day.drift > DRIFTED}.items():
        yield "drift", f"The input {name} has drifted (PSI {drift:.2f})."


def _day_cells(day: RuleDay | None) -> list[str]:
    if day is None:
        return ["lost column", "-", "-", "-"]
    precision = "-" if day.precision is None else f"{day.precision:.0%}"
    return [day.status.replace("_", " "), f"{day.hits:,}", precision, f"{day.drift:.2f}"]
