"""The instrument as a few CZ gates with free one-qubit gates between them."""
