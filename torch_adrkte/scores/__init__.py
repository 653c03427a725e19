"""Doubly robust scores, their witness and their variance: the parts that every test shares."""
