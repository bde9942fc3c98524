"""A rule set as an MLflow model. Each logged model holds a copy of this file, and riff-spark's code in a zip."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel


class RuleSetModel(PythonModel):
    def load_context(self, context: Any) -> None:
        rules = Path(context.artifacts["rules"])
        if "riff_spark" not in sys.modules:
            sys.path.insert(0, str(rules.parents[1] / "code" / "riff_spark.zip"))
        from riff_spark.tracking.serving import load_scorer

        self.score = load_scorer(rules)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self.score(model_input)


set_model(RuleSetModel())
