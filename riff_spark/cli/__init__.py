"""The riff command: flags in, one pipeline call, text out."""
