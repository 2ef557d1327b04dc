"""What a tester will get, told before anything is sent, and what to try if that is poor."""
