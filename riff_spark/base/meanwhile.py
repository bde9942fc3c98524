"""Give the driver something to do while it waits for Spark."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module


@contextmanager
def importing_meanwhile(*modules: str) -> Iterator[None]:
    """The block should import none of the same libraries: two threads could then see each other's half-made modules."""

    def load() -> None:
        for name in modules:
            with suppress(Exception):  # it is raised again where the module is needed
                import_module(name)

    thread = threading.Thread(target=load, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()
