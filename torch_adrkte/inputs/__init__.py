"""Turn whatever containers users hold into checked tensors."""
