# Databricks notebook source
# MAGIC %md
# MAGIC # Comparing runs
# MAGIC What do more rules buy? Learn two rule sets, compare them in MLflow, and load one back.
# MAGIC For a larger grid, a sweep (`conf/sweep.yml`) bins the data only once. This file also runs as plain Python.

# COMMAND ----------

import mlflow

from riff_spark import demo_payments, train

transactions = demo_payments(30_000)  # or your own table
run_ids = [
    train(transactions, label="is_fraud", time="paid_at", max_rules=cap, bags=6, experiment="rule-caps").run_id
    for cap in (2, 6)
]

# COMMAND ----------

# MAGIC %md Read each recall beside the FPR really reached. `riff compare --experiment rule-caps` prints this too.

# COMMAND ----------

experiment_id = mlflow.get_run(run_ids[0]).info.experiment_id
runs = mlflow.search_runs([experiment_id]).set_index("run_id").loc[run_ids]
print(runs[["params.max_rules", "metrics.rule_count", "metrics.test_recall", "metrics.test_fpr"]].to_string())

# COMMAND ----------

# MAGIC %md Each run holds its rules as a model. Choose by the held-out rows, so that the test figures stay honest.

# COMMAND ----------

model = mlflow.pyfunc.load_model(f"runs:/{runs['metrics.holdout_recall'].idxmax()}/model")
scored = model.predict(demo_payments(5_000, start=30_000).to_pandas())
print(f"{scored['riff_alert'].sum()} alerts on {len(scored):,} new payments")
