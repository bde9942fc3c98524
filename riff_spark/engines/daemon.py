"""Spark's daemon for Python workers, with less to do for each worker and each task. Local sessions run this one."""

import gc
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any


def main() -> None:
    # Spark puts a zip of pyspark first on the path. It holds no bytecode, so every process would compile it anew.
    unzipped = [entry for entry in sys.path if not entry.endswith(("pyspark.zip", "-src.zip", ".jar"))]
    if all(PathFinder.find_spec(package, unzipped) for package in ("pyspark", "py4j")):
        sys.path[:] = unzipped
    gc.set_threshold(100_000, 20, 20)  # a worker allocates few objects besides those of its imports
    from pyspark import daemon

    if sys.platform == "linux":  # elsewhere, libraries may not survive the fork
        for module in ("pyspark.worker", "pyarrow.compute", "pandas"):
            import_module(module)
    run_task, loaded = daemon.worker, 0

    def run_and_settle(*arguments: Any) -> int:
        """Spark collects garbage after each task, and would walk all of pandas and numba every time."""
        nonlocal loaded
        code = run_task(*arguments)
        if len(sys.modules) > loaded:
            loaded = len(sys.modules)
            gc.collect()
            gc.freeze()
        return code

    daemon.worker = run_and_settle  # type: ignore[assignment]
    gc.freeze()
    daemon.manager()


if __name__ == "__main__":
    main()
