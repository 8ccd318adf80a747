"""The profile, as the kernels read it."""
