# A Databricks Asset Bundle: databricks bundle deploy --target dev --var notify=ADDRESS
# It has been checked offline, not on a workspace. docs/databricks.md says what to set.
bundle:
  name: riff-spark

variables:
  catalog:
    description: The Unity Catalog that holds the tables and the model.
    default: main
  schema:
    description: The schema for the model, the nightly tables and the alerts.
    default: riff
  transactions:
    description: The labelled Delta table.
    default: ${var.catalog}.payments.transactions
  volume:
    description: An existing volume for reports and the stream's checkpoint.
    default: /Volumes/${var.catalog}/${var.schema}/files
  notify:
    description: The email address that hears of failures.
  fail_on:
    description: The findings of a night that count as a failure, with commas between them.
    default: runaway,dead,budget,held,unserved
  id:
    description: The column that names a payment, so that a reload flags none twice. Empty if there is none.
    default: ""

artifacts:
  riff_spark:
    type: whl
    path: .
    build: python -m pip wheel --no-deps --wheel-dir dist .
    dynamic_version: true # new code deploys without a version bump

resources:
  jobs:
    train:
      name: riff-spark train (${bundle.target})
      description: Learn rules once, with the sweep of conf/sweep.yml.
      max_concurrent_runs: 1
      timeout_seconds: 14400
      email_notifications: &notices
        on_failure: ["${var.notify}"]
      environments: &environments
        - environment_key: riff
          spec:
            environment_version: "5" # 4 has MLflow 2
            dependencies: [./dist/*.whl]
      tasks:
        - task_key: train
          environment_key: riff
          python_wheel_task:
            package_name: riff_spark
            entry_point: riff
            parameters:
              - train
              - ${var.transactions}
              - --config=${workspace.file_path}/conf/sweep.yml
              - --out=${var.volume}/train
              - --scratch=${var.catalog}.${var.schema} # serverless compute cannot cache
              - --experiment=/Shared/riff-spark-${bundle.target}

    nightly:
      name: riff-spark nightly (${bundle.target})
      description: Retrain, promote a better challenger, then flag the new rows with the champion.
      max_concurrent_runs: 1
      queue:
        enabled: true
      timeout_seconds: 14400
      schedule:
        quartz_cron_expression: 0 0 2 * * ?
        timezone_id: UTC
      email_notifications: *notices
      environments: *environments
      tasks:
        - task_key: nightly
          environment_key: riff
          max_retries: 2
          min_retry_interval_millis: 600000
          email_notifications: *notices # the job itself counts as a success if its last task does
          python_wheel_task:
            package_name: riff_spark
            entry_point: riff
            parameters:
              - nightly
              - ${var.transactions}
              - --config=${workspace.file_path}/conf/nightly.yml
              - --as-of={{job.start_time.iso_date}} # a retry after midnight is still the same night
              - --store=${var.catalog}.${var.schema}
              - --model-name=${var.catalog}.${var.schema}.fraud_rules
              - --fail-on=${var.fail_on} # the task then fails, and the address above hears of it
              - --out=${var.volume}/nightly
              - --scratch=${var.catalog}.${var.schema}
              - --experiment=/Shared/riff-spark-${bundle.target}
        - task_key: flag_new_rows
          depends_on:
            - task_key: nightly
          run_if: ALL_DONE # the old champion serves even when retraining fails
          environment_key: riff
          max_retries: 2
          min_retry_interval_millis: 600000
          python_wheel_task:
            package_name: riff_spark
            entry_point: riff
            parameters:
              - stream
              - models:/${var.catalog}.${var.schema}.fraud_rules@champion
              - ${var.transactions}
              - --out=${var.catalog}.${var.schema}.alerts
              - --id=${var.id}
              - --checkpoint=${var.volume}/checkpoints/alerts

    apply:
      name: riff-spark apply (${bundle.target})
      description: Flag the whole table with the champion.
      max_concurrent_runs: 1
      timeout_seconds: 14400
      email_notifications: *notices
      environments: *environments
      tasks:
        - task_key: apply
          environment_key: riff
          max_retries: 2
          python_wheel_task:
            package_name: riff_spark
            entry_point: riff
            parameters:
              - apply
              - models:/${var.catalog}.${var.schema}.fraud_rules@champion
              - ${var.transactions}
              - --out=${var.catalog}.${var.schema}.flagged

targets:
  dev:
    mode: development # pauses the schedule
    default: true
    variables:
      schema: riff_dev
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
