"""The marginal bound: one upper bound for any two channels and every criterion."""
