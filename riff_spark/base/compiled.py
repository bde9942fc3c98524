"""The decorator for numba kernels."""

import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial kernel once per machine. Serial, because a Spark task owns one core."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the home folder takes a cache
        pass
    try:
        numba.config.CACHE_DIR = str(_private_cache_folder())  # type: ignore[attr-defined]
        return cast(Function, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError, KeyError):
        return cast(Function, numba.njit(**options)(function))


def _private_cache_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"riff-spark-kernels-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds machine code, so a folder that someone else made is not trusted.
    if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    return folder
