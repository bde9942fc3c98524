"""Runs on two machines, played by leases that share no lock file."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from riff_spark.errors import RiffError
from riff_spark.store.lease import Lease


@pytest.mark.spark
def test_another_machine_waits_for_a_live_holder_and_takes_over_from_a_stalled_one(
    spark, tmp_path, monkeypatch, caplog
):
    machines, table = iter(["first", "second"]), f"delta.`{tmp_path}/leases`"
    monkeypatch.setattr("riff_spark.store.lease._turn_on_this_machine", lambda key: nullcontext(next(machines)))
    monkeypatch.setattr("riff_spark.store.lease._LONGEST_PAUSE_SECONDS", 1)
    caplog.set_level("INFO", "riff_spark")
    first, second = (Lease(spark, table, "país's ${rules}", 3600) for _ in range(2))

    def holder_during_second():
        with second.held():
            return [row.holder for row in spark.table(table).collect()]

    with ThreadPoolExecutor() as pool, first.held():
        waiting = pool.submit(holder_during_second)
        while "Waiting for it" not in caplog.text and not waiting.done():
            time.sleep(0.1)
        assert not waiting.done()

        first._seconds = -1  # its next renewal has run out at once, as if the machine had slept
        first.confirm()
        assert waiting.result(timeout=300) == ["second"]
        with pytest.raises(RiffError, match="another has taken over"):
            first.confirm()
    assert spark.table(table).isEmpty()


def test_the_holder_keeps_renewing(monkeypatch):
    statements = []
    monkeypatch.setattr(
        "riff_spark.store.lease.run_statement", lambda _, sql, __: statements.append(sql) or [{"num_affected_rows": 1}]
    )
    with Lease(None, "leases", "model", 0.04).held():
        while len(statements) < 4:
            time.sleep(0.01)
    kinds = [statement.split()[0] for statement in statements]
    assert (kinds[:4], kinds[-1]) == (["CREATE", "MERGE", "UPDATE", "UPDATE"], "DELETE")
