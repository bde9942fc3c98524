"""One module for each job, readable from top to bottom."""
