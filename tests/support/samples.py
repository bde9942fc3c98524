"""Files that earlier releases wrote. They are never regenerated."""

from pathlib import Path

SAMPLES = Path(__file__).parents[1] / "samples"
