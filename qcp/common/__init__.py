"""Small helpers that every layer uses: arrays, messages, checks of numbers, and progress."""
