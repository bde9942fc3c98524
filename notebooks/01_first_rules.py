# Databricks notebook source
# MAGIC %md
# MAGIC # A first rule set
# MAGIC Learn rules under a false-positive budget, read them, and run them as SQL.
# MAGIC On Databricks, install the riff-spark wheel first. This file also runs as plain Python.

# COMMAND ----------

from riff_spark import demo_payments, train

# Generated payments. For your own, pass a Spark DataFrame or a name such as "main.payments.transactions".
transactions = demo_payments(40_000)

# COMMAND ----------

# MAGIC %md At most 1% of legitimate payments may alert. The latest fifth of the rows is held out for the test figures.

# COMMAND ----------

result = train(transactions, label="is_fraud", time="paid_at", max_fpr=0.01)
print(result.rules.to_text())
test = result.metrics["test"]
print(f"On unseen rows: recall {test['recall']:.1%} at an FPR of {test['fpr']:.2%}")

# COMMAND ----------

# MAGIC %md `apply` gives the same kind of table back, with two more columns. The SQL flags the same rows.

# COMMAND ----------

flagged = result.rules.apply(transactions.to_pandas())
print(flagged.loc[flagged["riff_alert"], ["payment_id", "amount", "is_fraud", "riff_rules"]].head())
print("SELECT * FROM transactions WHERE", result.rules.to_sql())
