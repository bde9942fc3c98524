"""Whether measured rules meet the limits set for them."""

from riff_spark.evaluation.counts import binomial_interval, share
from riff_spark.evaluation.sheet import Figures, confusion_of, unmeasured
from riff_spark.evaluation.volume import DailyBudget


def judge(
    figures: Figures,
    max_fpr: float | None = None,
    max_alert_rate: float | None = None,
    min_precision: float = 0.0,
    daily: DailyBudget | None = None,
) -> list[Figures]:
    """One entry for each limit given. `within_noise`: the limit is missed, but lies inside the 95% interval."""
    sheet, counted = figures["sheet"], confusion_of(figures)
    # Weighting scales the alert rate's interval by about as much as it scales the rate.
    scale = sheet["alert_rate"] / counted.alert_rate if counted.alerts else 1.0
    limits = (
        ("fpr", max_fpr, sheet["fpr_interval"]),
        ("alert_rate", max_alert_rate, [scale * end for end in binomial_interval(counted.alerts, counted.rows)]),
        ("precision", min_precision, sheet["precision_interval"]),
    )
    checks = []
    for name, limit, (low, high) in limits:
        if limit and name != unmeasured(figures):
            met = sheet[name] >= limit if name == "precision" else sheet[name] <= limit
            outcome = "met" if met else "within_noise" if low <= limit <= high else "missed"
            checks.append({"figure": name, "limit": limit, "value": sheet[name], "outcome": outcome})
    return checks + ([_daily_check(figures, daily)] if daily else [])


def _daily_check(figures: Figures, daily: DailyBudget) -> Figures:
    """The measured share of alerts, at the recent volume."""
    counted = confusion_of(figures)
    a_day = figures["sheet"]["hits"] / counted.rows * daily.rows_per_day
    least = a_day * share(binomial_interval(counted.alerts, counted.rows)[0], counted.alert_rate)
    return {
        "figure": "alerts_per_day",
        "limit": daily.alerts,
        "value": a_day,
        "outcome": "met" if a_day <= daily.alerts else "within_noise" if least <= daily.alerts else "missed",
        "rows_per_day": daily.rows_per_day,
        "recent_days": len(daily.volumes),
        "expected_busiest_day": daily.busiest_day(a_day, figures.get("daily_dispersion", 1.0)),
        "busiest_measured_day": figures.get("busiest_day"),
    }
