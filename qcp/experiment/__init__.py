"""Compiling, sampling and judging testers."""
