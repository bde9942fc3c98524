"""One night of a model at a time, from whichever machine: a row in the store that its holder keeps renewing."""

import hashlib
import logging
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from riff_spark.errors import InputError, RiffError
from riff_spark.store.statements import run_statement, text_literal

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

logger = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 30


class Lease:
    """Delta lets only one of two concurrent changes to the row commit. Its times are all by Spark's clock."""

    def __init__(self, spark: "SparkSession", table: str, model_name: str, seconds: float) -> None:
        self._spark, self._table, self._seconds = spark, table, seconds
        self._model = text_literal(model_name)
        self._holder = ""
        self._renewed_at = 0.0
        self._renewing = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Waits for as long as another holder stays alive."""
        with _turn_on_this_machine(f"{self._table} {self._model}") as holder:
            self._holder = text_literal(holder)
            self._acquire()
            done = threading.Event()
            heartbeat = threading.Thread(target=self._keep_renewing, args=(done,), daemon=True)
            heartbeat.start()
            try:
                yield
            finally:
                done.set()
                heartbeat.join()
                with suppress(RiffError):  # it then expires by itself
                    run_statement(self._spark, f"DELETE FROM {self._table} WHERE {self._is_mine}", self._table)

    def confirm(self) -> None:
        """Call before each change. It asks the store only when the lease may have run low, as after a long pause."""
        if time.time() - self._renewed_at > self._seconds / 2 and not self._renew():
            raise RiffError(
                "This run was stalled for longer than --lease-minutes, and another has taken over. "
                "It stops here, so that the store holds that run's night alone."
            )

    @property
    def _is_mine(self) -> str:
        return f"model_name = {self._model} AND holder = {self._holder}"

    @property
    def _expiry(self) -> str:
        return f"current_timestamp() + make_dt_interval(0, 0, 0, {self._seconds:f})"

    def _acquire(self) -> None:
        columns = "model_name STRING, holder STRING, expires_at TIMESTAMP"
        take = (
            f"MERGE INTO {self._table} lease USING (SELECT {self._holder} AS taker, {self._expiry} AS until) "
            f"ON lease.model_name = {self._model} "
            "WHEN MATCHED AND (holder = taker OR expires_at < current_timestamp()) "
            "THEN UPDATE SET holder = taker, expires_at = until "
            f"WHEN NOT MATCHED THEN INSERT (model_name, holder, expires_at) VALUES ({self._model}, taker, until)"
        )
        try:
            create = f"CREATE TABLE IF NOT EXISTS {self._table} ({columns}) USING delta PARTITIONED BY (model_name)"
            run_statement(self._spark, create, self._table)
            if not self._changes(take):
                logger.info("Another night of this model holds the lease in %s. Waiting for it", self._table)
                while not self._changes(take):
                    time.sleep(min(self._seconds / 4, _LONGEST_PAUSE_SECONDS))
        except RiffError as error:
            raise InputError(f"{error} riff nightly must be allowed to create and change tables in --store.") from error

    def _keep_renewing(self, done: threading.Event) -> None:
        while not done.wait(self._seconds / 4):
            with suppress(RiffError):  # `confirm` finds out whether it matters
                self._renew()

    def _renew(self) -> bool:
        with self._renewing:
            return self._changes(f"UPDATE {self._table} SET expires_at = {self._expiry} WHERE {self._is_mine}")

    def _changes(self, statement: str) -> bool:
        began = time.time()
        changed = bool(run_statement(self._spark, statement, self._table)[0]["num_affected_rows"])
        if changed:
            self._renewed_at = began
        return changed


@contextmanager
def _turn_on_this_machine(key: str) -> Iterator[str]:
    """Runs on one machine share a holder's name, under a lock that the system frees when a run is killed.

    So the retry of a killed run takes its lease over at once, and need not wait for it to expire.
    """
    path = Path(tempfile.gettempdir(), f"riff-{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock")
    token, handle = uuid.uuid4().hex, None
    with suppress(OSError, ImportError):  # without locks, each run is a holder of its own
        import fcntl

        handle = path.open("a+")
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logger.info("Another night of this model runs on this machine. Waiting for it")
            fcntl.flock(handle, fcntl.LOCK_EX)
        if not path.stat().st_size:
            print(token, end="", file=handle, flush=True)
        token = path.read_text()
    try:
        yield f"{socket.gethostname()} {token}"
    finally:
        if handle:
            handle.close()
