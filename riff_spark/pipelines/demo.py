"""`riff demo`: generate raw events, store them in Delta, learn rules on Spark, and check them against the truth."""

import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as parquet

from riff_spark.engines.delta_jars import why_no_delta
from riff_spark.engines.session import has_live_session, spark_session
from riff_spark.evaluation.counts import share
from riff_spark.io.outputs import check_local_folder
from riff_spark.pipelines import demo_data
from riff_spark.pipelines.steps.learn import TrainResult
from riff_spark.pipelines.train import train
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.demo import DemoSettings

logger = logging.getLogger(__name__)

_BUDGET = 0.004
_FILE_ROWS = 250_000
_FRESH_ROWS = 200_000
_SCHEMA_ROWS = 100  # enough to span a window, so that no warning is drawn


@dataclass(frozen=True)
class DemoResult:
    training: TrainResult
    found: dict[demo_data.Pattern, float]  # the share of each pattern's frauds, on fresh rows, that the rules catch


def demo(settings: DemoSettings) -> DemoResult:
    check_local_folder(settings.out)
    training = train(
        _store_payments(settings),
        demo_data.LABEL,
        time=demo_data.TIME,
        amount=demo_data.AMOUNT,
        max_fpr=_BUDGET,
        history="auto",
        **settings.model_dump(exclude={"rows", "engine"}),
        engine="local" if settings.engine == "local" else "spark",
    )
    return DemoResult(training, _patterns_found(training.rules, settings.rows))


def _store_payments(settings: DemoSettings) -> Path:
    folder, no_delta = Path(settings.out).expanduser().absolute(), "--engine local does not start Spark"
    if settings.engine != "local":
        no_delta = None if has_live_session() or settings.remote else why_no_delta()  # type: ignore[assignment]
        spark = spark_session(settings, delta=not no_delta)
    if no_delta:
        logger.warning("Running from Parquet, not Delta: %s", no_delta)
    logger.info("Generating %s payments", f"{settings.rows:,}")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        staged = Path(staging) / "payments.parquet"
        with parquet.ParquetWriter(staged, demo_data.demo_events(_SCHEMA_ROWS).schema) as writer:
            for start in range(0, settings.rows, _FILE_ROWS):
                writer.write_table(demo_data.demo_events(min(_FILE_ROWS, settings.rows - start), start))
        if no_delta:
            return staged.replace(folder / staged.name)
        spark.read.parquet(str(staged)).write.format("delta").mode("overwrite").save(str(folder / "payments"))
        return folder / "payments"


def _patterns_found(rules: RuleSet, start: int) -> dict[demo_data.Pattern, float]:
    fresh = demo_data.demo_events(_FRESH_ROWS, start)
    alerts = rules.apply(fresh, engine="local")["riff_alert"].to_numpy()
    frauds = demo_data.pattern_hits(fresh) & fresh[demo_data.LABEL].to_numpy()
    return {
        pattern: share(int((alerts & rows).sum()), int(rows.sum()))
        for pattern, rows in zip(demo_data.patterns_of(fresh), frauds, strict=True)
    }
