"""Learn rules: spark-submit jobs/train.py DATA --label COL --out DIR

Takes the arguments of `riff train`. As a wheel task, it is the entry point `riff` with `train` as first parameter.
"""

import sys

from riff_spark.cli.main import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
