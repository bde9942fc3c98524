# Databricks notebook source
# MAGIC %md
# MAGIC # Take over a rule base
# MAGIC Measure the rules that a team has, prune them, learn what they miss, and export the result.
# MAGIC On Databricks, install the riff-spark wheel first. This file also runs as plain Python.

# COMMAND ----------

from riff_spark import RuleSet, backtest, demo_payments, explain, prune, train

# Generated payments, and a base that has grown by copying. For your own: RuleSet.load("rules.txt").
transactions = demo_payments(100_000)
columns = {"label": "is_fraud", "time": "paid_at", "amount": "amount"}
base = RuleSet.from_text(
    "\n".join(
        [
            *(f"spree {days}: account_age_days < {days} AND amount > 300" for days in range(5, 60, 5)),
            *(f"testing {count}: payments_last_hour > {count} AND amount < 10" for count in range(3, 9)),
            *(f"huge {limit}: amount > {limit}" for limit in range(20_000, 100_000, 10_000)),
            "crypto abroad: ip_country != card_country AND merchant_category = 'crypto' THEN DECLINE",
            "old incident: merchant_category = 'fuel' AND amount BETWEEN 49 AND 51",
            "small change: amount < 5 AND channel = 'store' THEN ALLOW",
        ]
    )
)

# COMMAND ----------

# MAGIC %md What does the base catch, and what does it miss? A notebook shows `before` as its full report.

# COMMAND ----------

before = backtest(base, transactions, missed=True, **columns)
print(before)
for pattern in before.metrics["missed"]:
    print(f"Missed: {pattern['text']} ({pattern['tp']} frauds, {pattern['fp']} false alerts)")

# COMMAND ----------

# MAGIC %md Keep the fewest rules that catch 97% of that fraud. The latest fifth of the rows judges the choice.

# COMMAND ----------

pruned = prune(base, transactions, keep_recall=0.97, **columns)
print(pruned)
print(pruned.rules.to_text())

# COMMAND ----------

# MAGIC %md Fill a queue of ten alerts a day with new rules. Those that are surely over 60% precise may decline.

# COMMAND ----------

result = train(transactions, keep=pruned.rules, max_alerts_per_day=10, decline_precision=0.6, **columns)
print(result.rules.to_text())
print(explain(result.rules, transactions, "riff_action = 'decline'", limit=1))

# COMMAND ----------

# MAGIC %md The SQL is true where a rule fires and no allow rule does. `apply` adds each row's action too.

# COMMAND ----------

print("SELECT * FROM transactions WHERE", result.rules.to_sql())
print(result.rules.apply(transactions.to_pandas())["riff_action"].value_counts())
