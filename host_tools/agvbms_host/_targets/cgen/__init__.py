"""Generating C99 from the kernels' syntax trees."""
