"""The analysis of a log that is too long to hold, a chapter at a time. Internal.

Each chapter goes through the door and the core as a log of its own would. What comes back is sums,
which are added in the chapters' order. docs/long-logs.md has the method.
"""
