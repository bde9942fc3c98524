# riff train DATA --config conf/train.yml
# Every flag is a key, with _ for -, and a flag wins over this file. riff train --help lists them all.

label: is_fraud
time: ts # the latest rows become the test rows
# amount: amount # the money column, for objective: amount
# entity: card_id # keeps a card's rows on one side of each split
# drop: [chargeback_date] # columns that are not known when a payment is made

max_fpr: 0.01 # the share of legitimate rows that may alert; or max_alert_rate
max_rules: 10
max_conditions: 4

out: out
