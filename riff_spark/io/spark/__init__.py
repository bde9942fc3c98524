"""The reading and writing that needs Spark."""
