"""The kernels for other machines: C, the four runtimes and bundles."""
