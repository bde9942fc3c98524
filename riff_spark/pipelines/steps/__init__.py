"""The parts that commands are made of. None imports a command."""
