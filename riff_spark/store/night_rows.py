"""A night as rows of the tables runs, rules and rule_metrics. docs/nightly.md describes the columns."""

from dataclasses import asdict
from datetime import UTC
from typing import Any

import pyarrow as pa

from riff_spark.monitoring.drift import DRIFTED
from riff_spark.monitoring.night import Night
from riff_spark.rules.export.queries import any_rule
from riff_spark.rules.ruleset import RuleSet

FORMAT_VERSION = 1

_TEXT, _COUNT, _RATE, _TIME = pa.string(), pa.int64(), pa.float64(), pa.timestamp("us", "UTC")
_KEY = {"model_name": _TEXT, "as_of": pa.date32()}
_FIGURES = {"tp": _COUNT, "fp": _COUNT, "fn": _COUNT, "tn": _COUNT}
_FIGURES |= {"recall": _RATE, "fpr": _RATE, "precision": _RATE, "alert_rate": _RATE}
SCHEMAS = {
    "runs": pa.schema(
        _KEY
        | {"decision": _TEXT, "reason": _TEXT}
        | {f"{role}_version": _COUNT for role in ("champion", "challenger", "live")}
        | {f"rules_{kind}": pa.list_(_TEXT) for kind in ("added", "changed", "dropped")}
        | {"window_start": _TIME, "holdout_start": _TIME, "window_end": _TIME, "budget_kind": _TEXT, "budget": _RATE}
        | {f"{role}_{name}": kind for role in ("champion", "challenger") for name, kind in _FIGURES.items()}
        | {"p_value": _RATE, "data_location": _TEXT, "data_version": _COUNT, "mlflow_run_id": _TEXT}
        | {"live_json": _TEXT, "challenger_json": _TEXT, "format_version": _COUNT}
    ),
    "rules": pa.schema(
        _KEY
        | {"rule_id": _TEXT, "position": _COUNT, "change": _TEXT, "replaces": _TEXT}
        | {"live": pa.bool_(), "status": _TEXT, "text": _TEXT, "sql": _TEXT}
    ),
    "rule_metrics": pa.schema(
        _KEY
        | {"day": pa.date32(), "rule_id": _TEXT}
        | dict.fromkeys(("rows", "hits", "tp", "fp", "unlabelled_hits"), _COUNT)
        | {"precision": _RATE, "drift": _RATE, "drift_input": _TEXT, "drifted": pa.bool_(), "status": _TEXT}
    ),
}


def night_tables(night: Night) -> dict[str, pa.Table]:
    key = {"model_name": night.model_name, "as_of": night.as_of}
    rows = {
        "runs": [_run(night)],
        "rules": _rules(night),
        "rule_metrics": [asdict(entry) | {"drifted": entry.drift > DRIFTED} for entry in night.tracked_days],
    }
    return {name: pa.Table.from_pylist([key | row for row in rows[name]], SCHEMAS[name]) for name in SCHEMAS}


def _run(night: Night) -> dict[str, Any]:
    window, contest = night.window, night.contest
    times = {"window_start": window.start, "holdout_start": window.holdout_start, "window_end": window.end}
    sides = {"champion": contest.champion, "challenger": contest.challenger}
    return {
        "decision": night.decision,
        "reason": night.reason,
        "champion_version": night.champion_version,
        "challenger_version": night.challenger_version,
        "live_version": night.live_version,
        **{f"rules_{kind}": night.changed_ids(kind) for kind in ("added", "changed", "dropped")},
        **{name: window.moment(micros).astimezone(UTC) for name, micros in times.items()},
        "budget_kind": night.budget.kind,
        "budget": night.budget.rate,
        **{f"{role}_{name}": getattr(counts, name) for role, counts in sides.items() if counts for name in _FIGURES},
        "p_value": contest.p_value if contest.champion else None,
        "data_location": night.data_location or None,
        "data_version": night.data_version,
        "mlflow_run_id": night.run_id,
        "live_json": night.live.to_json(),
        "challenger_json": night.challenger.to_json(),
        "format_version": FORMAT_VERSION,
    }


def _rules(night: Night) -> list[dict[str, Any]]:
    """Every rule of either set. `change` is the challenger's proposal; `live` is what came of it."""
    rows = []
    for change in night.changes:
        rows.append((change.rule, change.kind, change.before.id if change.before else None))
        if change.before:
            rows.append((change.before, "replaced", None))  # type: ignore[arg-type]
    positions = {rule.id: position for position, rule in enumerate(night.live, 1)}
    columns, latest = (*night.champion.columns, *night.challenger.columns), night.latest
    return [
        {
            "rule_id": rule.id,
            "position": positions.get(rule.id),
            "change": kind,
            "replaces": replaces,
            "live": rule.id in positions,
            "status": latest[rule.id].status if rule.id in latest else "lost_column",
            "text": rule.to_line(),
            "sql": any_rule(RuleSet([rule], columns)),
        }
        for rule, kind, replaces in rows
    ]
