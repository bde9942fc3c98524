"""What each command accepts. A field is at once a flag, a config key and a Python keyword."""
