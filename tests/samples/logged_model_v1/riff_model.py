"""A rule set as an MLflow model. Each logged model holds a copy of this file, so it uses the public API alone."""

from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

from riff_spark import RuleSet


class RuleSetModel(PythonModel):
    def load_context(self, context: Any) -> None:
        self.rules = RuleSet.load(context.artifacts["rules"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self.rules.apply(model_input)[["riff_alert", "riff_rules"]]


set_model(RuleSetModel())
