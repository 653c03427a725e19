"""Every table and figure of Zenati, Bozkurt and Gretton (2026); see docs/paper.md."""
