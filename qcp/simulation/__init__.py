"""Density matrices sent through a skeleton, with or without a device's noise.

`branches` follows operations through their measurement outcomes, and the rest is built on it: the
probabilities of the answers (`stages`, `predict`), those of whole records (`record_model`), and
the states of waiting qubits (`waiting_states`). `transfer` turns channels into real matrices.
"""
