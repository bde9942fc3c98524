"""A model's nights, on real MLflow and a store in memory."""

import mlflow

from riff_spark.pipelines.nightly import run as nightly
from riff_spark.settings.nightly import NightlySettings
from tests.support.daily_payments import day, payments
from tests.support.memory_store import MemoryStore

STEADY = payments(range(20))
WITH_PATTERN = payments(range(20), new_pattern_from=10)
BASE = {"label": "is_fraud", "time": "ts", "store": "unused", "label_delay_days": 0, "bags": 2, "model": "cart"}


class Team:
    """One model's nights."""

    def __init__(self, name):
        self.name, self.store = name, MemoryStore()

    def settings(self, number, **more):
        return NightlySettings.checked(BASE | {"model_name": self.name, "as_of": day(number)} | more)

    def night(self, number, data=WITH_PATTERN, **more):
        return nightly.run_night(data, self.store, self.settings(number, **more))

    @property
    def aliases(self):
        found = mlflow.search_registered_models(filter_string=f"name = '{self.name}'")
        return {alias: int(version) for model in found for alias, version in model.aliases.items()}
