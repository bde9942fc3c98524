# riff nightly DATA --config conf/nightly.yml
# riff rollback and riff promote read model_name from this file too.

label: is_fraud
time: ts
max_fpr: 0.01
max_rules: 10

model_name: fraud_rules # catalog.schema.name under Unity Catalog
store: nightly-store # a folder or a catalog.schema for the tables runs, rules and rule_metrics
out: out # the live rules, and the night's report.html

label_delay_days: 7 # chargebacks arrive late, so the window ends this long before the night
window_days: 30
holdout_days: 3 # the window's last days; make it long enough to hold some dozens of frauds
max_stale_days: 1 # raise it if the table gets no rows at weekends

promote: true # false leaves a better challenger waiting for riff promote
# fail_on: [runaway, dead, budget, held] # exit with 1 after such a night, so that the scheduler tells someone
