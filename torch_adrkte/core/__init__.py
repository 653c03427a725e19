"""What every test computes with: features, past-only regressions, the scan and its scores.

Tensors go in and come out, with time as their last axis.
"""
