"""The variational tester's instrument: its rates, and its training. See docs/theory/variational.md."""
