"""What one nightly run found and decided."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.volume import DailyBudget
from riff_spark.monitoring.promotion import Contest
from riff_spark.monitoring.rule_changes import RuleChange, rule_changes
from riff_spark.monitoring.rule_health import RuleDay
from riff_spark.monitoring.watch import Observed
from riff_spark.monitoring.window import Window
from riff_spark.rules.ruleset import RuleSet

# held: it would be promoted, but a person must do it. deferred: MLflow failed, and the night must run again.
Decision = Literal["promoted", "kept", "held", "deferred"]


@dataclass(frozen=True)
class Night:
    model_name: str
    as_of: date
    window: Window
    budget: Budget
    champion: RuleSet  # as it stood before this night; empty on the first
    challenger: RuleSet
    contest: Contest
    observed: Observed
    rule_days: tuple[RuleDay, ...]
    decision: Decision
    reason: str
    data_location: str
    data_version: int | None
    champion_version: int | None
    challenger_version: int | None = None
    run_id: str | None = None
    brings_back: tuple[int, ...] = ()  # the rolled-back versions because of which it is held
    daily: DailyBudget | None = None  # that `budget` was made from

    @property
    def live(self) -> RuleSet:
        return self.challenger if self.decision == "promoted" else self.champion

    @property
    def live_version(self) -> int | None:
        return self.challenger_version if self.decision == "promoted" else self.champion_version

    @property
    def changes(self) -> list[RuleChange]:
        """From the champion to the challenger, whether or not it was promoted."""
        return rule_changes(self.champion, self.challenger)

    def changed_ids(self, kind: str) -> list[str]:
        return [change.rule.id for change in self.changes if change.kind == kind]

    @property
    def tracked_days(self) -> list[RuleDay]:
        """Of the rules that were live before this night or are after it."""
        live = {rule.id for rule in (*self.champion, *self.live)}
        return [entry for entry in self.rule_days if entry.rule_id in live]

    @property
    def latest(self) -> dict[str, RuleDay]:
        """Each rule's last day, by id."""
        return {entry.rule_id: entry for entry in self.rule_days}
