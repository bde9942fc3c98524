"""Coverage bitmaps, and the selectors that choose a few rules under a budget."""
