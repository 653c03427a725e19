"""The door: where what users hold becomes a validated log. Nothing after it checks again."""
