# Databricks notebook source
# MAGIC %md
# MAGIC # Reviewing last night's change
# MAGIC What `riff nightly` decided and why, which rules changed, and how the live ones are doing.
# MAGIC Set `STORE` and `MODEL_NAME` to those of your job. Without a store, this runs a night on generated payments.
# MAGIC This file also runs as plain Python.

# COMMAND ----------

import os
from pathlib import Path

from pyspark.sql import functions as F

from riff_spark import demo_payments, nightly, spark_session

STORE = os.environ.get("RIFF_STORE")  # a catalog.schema such as "main.riff", or a folder
MODEL_NAME = os.environ.get("RIFF_MODEL_NAME", "notebook_rules")

spark = spark_session(delta=True)  # on Databricks, the notebook's own session
if not STORE:
    STORE = str(Path("out/notebook-store").absolute())
    night = {"as_of": "2025-04-01", "window_days": 80, "holdout_days": 10, "store": STORE, "model_name": MODEL_NAME}
    nightly(demo_payments(30_000), label="is_fraud", time="paid_at", bags=6, **night)


def stored(name):
    table = spark.read.format("delta").load(f"{STORE}/{name}") if "/" in STORE else spark.table(f"{STORE}.{name}")
    return table.where(F.col("model_name") == MODEL_NAME)


# COMMAND ----------

# MAGIC %md The decision, made on rows that neither rule set had learned from.

# COMMAND ----------

last = stored("runs").orderBy(F.desc("as_of")).first()
print(f"{last.as_of}: {last.decision}. {last.reason}")
for role in ("champion", "challenger"):
    if last[f"{role}_recall"] is not None:
        print(f"{role}: recall {last[f'{role}_recall']:.1%} at an FPR of {last[f'{role}_fpr']:.3%}")

# COMMAND ----------

# MAGIC %md The rules that the challenger added, changed or dropped. `live` says which are in service now.

# COMMAND ----------

changes = stored("rules").where((F.col("as_of") == last.as_of) & (F.col("change") != "kept"))
changes.select("change", "rule_id", "replaces", "live", "text").show(50, truncate=False)

# COMMAND ----------

# MAGIC %md
# MAGIC The last three days of each rule. To undo the change, run `riff rollback --model-name NAME`;
# MAGIC to accept a challenger that is held, `riff promote --model-name NAME`.

# COMMAND ----------

recent = stored("rule_metrics").where(F.col("day") >= F.date_sub(F.lit(last.window_end.date()), 3))
recent.orderBy("rule_id", "day").select("rule_id", "day", "hits", "precision", "drifted", "status").show(100)
