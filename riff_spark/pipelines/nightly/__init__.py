"""One night: watch the champion, learn a challenger, and promote it if it is better."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from riff_spark.errors import RiffError
from riff_spark.monitoring.night import Night
from riff_spark.pipelines.steps.publish import Result
from riff_spark.report.html import Page
from riff_spark.report.nightly import findings
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings


@dataclass(frozen=True, repr=False)
class NightlyResult(Result):
    """A night that later ones have built on is not run again, and has only its date, decision and reason."""

    as_of: date
    decision: str
    reason: str
    rules: RuleSet | None = None  # live after this night
    challenger: RuleSet | None = None
    metrics: dict[str, Any] | None = None
    run_id: str | None = None
    night: Night | None = None

    def _page(self) -> Page:
        from riff_spark.report.nightly_files import night_page

        if self.night:
            return night_page(self.night)
        return Page("Nightly run", f"The night of {self.as_of}: {self.decision}. {self.reason}", "neutral", [])


def nightly(data: Any, label: str | NightlySettings | None = None, **settings: Any) -> NightlyResult:
    """Learn a challenger, compare it with the live rules, record the decision in `store`, and act on it.

    The keywords are the flags of `riff nightly`, with `_` for `-`. Files are written only when `out` is given.
    The result has `decision`, `reason`, the live `rules`, the `challenger`, `metrics` and `run_id`.

    >>> where = {"store": "riff-store", "model_name": "card_rules", "as_of": "2025-04-01", "window_days": 80}
    >>> night = nightly(demo_payments(20_000), label="is_fraud", time="paid_at", holdout_days=10, bags=4, **where)
    >>> night.decision, night.rules == RuleSet.load("models:/card_rules@champion")
    ('promoted', True)
    """
    # Spark's workers import this package for its steps, and need neither the store nor the plots.
    from riff_spark.pipelines.nightly import run
    from riff_spark.report.nightly_files import night_metrics

    checked = label if isinstance(label, NightlySettings) else NightlySettings.of_call(label, settings)
    night = run.nightly(data, checked)
    if not isinstance(night, Night):
        return NightlyResult(night.as_of, night.decision, night.reason)
    tell_scheduler(night, checked)
    figures = night_metrics(night)
    return NightlyResult(
        night.as_of, night.decision, night.reason, night.live, night.challenger, figures, night.run_id, night
    )


def tell_scheduler(night: Night, settings: NightlySettings) -> None:
    """Raises for a night that must run again, or that found something which `fail_on` names."""
    if night.decision == "deferred":
        raise RiffError(
            f"The challenger is written to {settings.store}, but MLflow failed, so it was neither registered nor "
            "promoted. Run this night again when MLflow is back."
        )
    if found := [text for kind, text in findings(night) if kind in settings.failing_findings]:
        raise RiffError(f"The night is complete and recorded, and --fail-on asks for attention. {' '.join(found)}")
