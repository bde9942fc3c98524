"""Learn rules: spark-submit jobs/train.py DATA --label COL --out DIR

Takes the arguments of `riff train`. As a wheel task, it is the entry point `riff` with `train` as first parameter.
"""

import sys

from riff_spark import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
