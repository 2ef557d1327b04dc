"""The variational tester's rates and its training: docs/theory/variational.md."""
