"""What the slots hold of a noisy channel: its bare gate, or the channel with its noise built."""
