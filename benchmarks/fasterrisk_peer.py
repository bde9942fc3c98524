"""Run by `quality --fasterrisk` in an environment of its own, since the pins of fasterrisk are too old for ours.

python fasterrisk_peer.py FILE.npz ITEMS: fits the yes/no columns in the file, and writes its result there.
"""

import sys
import time

import numpy as np
from fasterrisk.fasterrisk import RiskScoreOptimizer

if __name__ == "__main__":
    given, started = np.load(sys.argv[1]), time.process_time()
    optimizer = RiskScoreOptimizer(given["items"] * 1.0, np.where(given["is_fraud"], 1, -1), int(sys.argv[2]))
    optimizer.optimize()
    np.savez(sys.argv[1], points=optimizer.get_models(0)[2], seconds=time.process_time() - started)
