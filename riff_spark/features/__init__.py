"""From raw columns to blocks of one-byte codes: split, profile, derived values, bins."""
