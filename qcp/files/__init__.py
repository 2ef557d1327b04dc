"""What qcp reads from and writes to disk."""
