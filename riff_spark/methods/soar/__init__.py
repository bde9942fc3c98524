"""Rules extracted from a black box, after SOAR I and II (Ryman-Tubb and Krause)."""
