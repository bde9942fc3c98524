"""Write a command's output folder so that a failure leaves the earlier outputs whole."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from riff_spark.engines.java import require_pyspark
from riff_spark.errors import InputError, RiffError
from riff_spark.io.locations import is_url


def check_folder(out: str | os.PathLike[str]) -> None:
    """Raise now if `out` could not be written later. Creates nothing, but for a folder at a URL."""
    if not is_url(str(out)):
        check_local_folder(out)
        return
    require_pyspark()
    from riff_spark.io.spark.remote_files import check_remote_folder

    check_remote_folder(str(out))


def check_local_folder(out: str | os.PathLike[str]) -> None:
    if is_url(str(out)):
        raise InputError(f"Cannot write to {out}: give --out a local or mounted folder, such as one under /Volumes.")
    folder = Path(out).expanduser().absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {out}: {nearest} is a file, not a folder. Give --out another path.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {out}: {nearest} is not writable. Give --out another path.")


def write_folder(out: str | os.PathLike[str], files: Mapping[str, str | bytes]) -> None:
    """Write all the files beside their places, then rename them. Other files in the folder stay."""
    contents = {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
    if is_url(str(out)):
        from riff_spark.io.spark.remote_files import write_remote_folder

        write_remote_folder(str(out), contents)
        return
    check_local_folder(out)
    folder = Path(out).expanduser()
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"Cannot write {folder / name}: it is a folder. Move it, or give --out another path.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".riff-", dir=folder))
        try:
            for position, (name, content) in enumerate(contents.items()):
                (staging / str(position)).write_bytes(content)
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            for position, name in enumerate(files):
                (staging / str(position)).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise RiffError(f"Cannot write to {out}: {error.strerror or error}.") from error
