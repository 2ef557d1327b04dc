"""Testers: one file a kind, and the synthesis and evaluation that they share."""
