"""What the command found in a log, as sentences and as one HTML page. Internal."""
