"""Engine protocols, and support for kernels and arrays."""
