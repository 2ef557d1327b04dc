"""When to sound the alarm: the model of the readings, and the two detectors built on it."""
