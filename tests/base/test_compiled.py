import os
import subprocess
import sys

KERNEL = """
from riff_spark.base.compiled import kernel

@kernel
def double(number):
    return 2 * number

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_once_where_neither_its_folder_nor_home_can_be_written(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in a folder's place stops root too
    environment = os.environ | {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    runs = [subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment) for _ in range(2)]
    assert [run.split() for run in runs] == [[b"42", b"0"], [b"42", b"1"]]
