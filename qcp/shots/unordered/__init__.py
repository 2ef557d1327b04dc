"""Results whose order in time does not matter, so that counts will do as well as shots."""
