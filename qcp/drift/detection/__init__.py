"""What every detector of drift is built on: e-values, their CUSUM, and the G-test."""
