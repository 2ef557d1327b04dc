"""The proof of an upper bound, in a form that can be checked without qcp."""
