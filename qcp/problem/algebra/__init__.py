"""From matrices that nearly describe a channel to Kraus operators that do."""
