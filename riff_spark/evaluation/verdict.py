"""Whether measured rules meet the limits set for them."""

from riff_spark.evaluation.counts import binomial_interval
from riff_spark.evaluation.sheet import Figures, confusion_of


def judge(
    figures: Figures, max_fpr: float | None = None, max_alert_rate: float | None = None, min_precision: float = 0.0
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
        if limit:
            met = sheet[name] >= limit if name == "precision" else sheet[name] <= limit
            outcome = "met" if met else "within_noise" if low <= limit <= high else "missed"
            checks.append({"figure": name, "limit": limit, "value": sheet[name], "outcome": outcome})
    return checks
