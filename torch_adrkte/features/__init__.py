"""Outcomes and contexts as a kernel sees them: centred, scaled, and in finite features."""
