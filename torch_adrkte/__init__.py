"""Kernel tests for distributional treatment effects in adaptive experiments."""
