"""The instrument as a free isometry, whose gates are found afterwards."""
