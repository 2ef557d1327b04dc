"""Formats that have a specification. They are recognised, and need no vendor's library."""
