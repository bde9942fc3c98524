"""What history values need of a timeline, whatever the table holds."""

from collections.abc import Iterable, Iterator

from riff_spark.errors import InputError
from riff_spark.rules.expression import column_names
from riff_spark.rules.history import HistoryValue, Timeline
from riff_spark.rules.syntax.text import SECONDS, to_text


def event_time(timeline: Timeline) -> str:
    if timeline.time is None:
        raise InputError("A history value needs the events' time. Name its column with --time.")
    return timeline.time


def refuse_hindsight(timeline: Timeline, values: Iterable[HistoryValue]) -> None:
    for tree in (value.expression() for value in values):
        if late := [name for name in (timeline.label, timeline.reported_at) if name in column_names(tree)]:
            raise InputError(
                f"{to_text(tree)} reads {late[0]!r}, which is not known when an event arrives. "
                "Use frauds(...), which waits for each report."
            )


def require_report_time(timeline: Timeline, frauds: HistoryValue) -> None:
    if timeline.reported_at is None and timeline.report_delay_days is None:
        raise InputError(
            f"{to_text(frauds.expression())} must know when a fraud was reported. "
            "Give --reported-at or --report-delay-days."
        )


def short_fraud_windows(timeline: Timeline, values: Iterable[HistoryValue]) -> Iterator[str]:
    """A warning for each `frauds` whose events leave the window before they are reported."""
    for value in values:
        if value.function == "frauds" and value.seconds <= (timeline.report_delay_days or 0) * SECONDS["DAY"]:
            yield (
                f"{to_text(value.expression())} is always 0, since frauds are reported after "
                f"{timeline.report_delay_days:g} days. Give it a longer window."
            )
