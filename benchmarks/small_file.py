"""`riff --help`, and `riff train` on a 30,000-row CSV against LightGBM's import, read and fit of that file.

python -m benchmarks.small_file DATA_FOLDER
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.datasets import TAIWAN
from benchmarks.processes import RIFF, run

LIGHTGBM = """
import sys, lightgbm, pandas
table = pandas.read_csv(sys.argv[1])
labels = table.pop(sys.argv[2])
lightgbm.LGBMClassifier(verbose=-1).fit(table, labels)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    path = parser.parse_args().folder.absolute() / TAIWAN.file
    train = [*RIFF, "train", path, "--label", TAIWAN.label, "--out", "out"]
    commands = {
        "LightGBM": [sys.executable, "-c", LIGHTGBM, path, TAIWAN.label],
        "riff --help": [*RIFF, "--help"],
        "riff train --help": [*RIFF, "train", "--help"],
        "riff train": train,
        "riff train --no-tracking": [*train, "--no-tracking"],
    }
    with tempfile.TemporaryDirectory() as work:
        seconds = {name: min(run(command, Path(work)).seconds for _ in range(2)) for name, command in commands.items()}
    for name, taken in seconds.items():
        print(f"{name}: {taken:.2f} s, {taken / seconds['LightGBM']:.2f}× LightGBM")


if __name__ == "__main__":
    main()
