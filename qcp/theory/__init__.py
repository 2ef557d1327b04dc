"""Limits on the success probability: arrays in, numbers out."""
