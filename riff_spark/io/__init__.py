"""Reading and writing files and Delta tables."""
