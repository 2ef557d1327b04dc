"""The table of methods behind every bound, and the one loop that runs it."""
