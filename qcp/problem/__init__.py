"""Channels, priors and problems. All input is validated here."""
