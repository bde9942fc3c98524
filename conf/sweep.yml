# riff train DATA --config conf/sweep.yml
# Bins the data once, then learns a rule set for each combination below, as nested MLflow runs.

label: is_fraud
time: ts
out: out # one subfolder for each combination

sweep:
  max_fpr: [0.002, 0.01]
  # model: [cart, [cart, figs, figu]] # an inner list is one choice of several models
  # bags: [8, 24]
  # max_rules: [3, 10]
