"""Values written as text: how they may be spelled, what a column of them is, and their typed values."""
