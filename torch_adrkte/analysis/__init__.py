"""From a log file to findings: which tests are run on which pairs. Internal."""
