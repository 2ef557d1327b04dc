"""Writes shots.csv, the simulated record of the guide on scans: python examples/make_shots.py"""

from pathlib import Path

import numpy as np

SHOTS, SHOTS_A_SECOND = 6000, 100


def table() -> str:
    """Bit 1 has a glitch from shot 1,500 to 1,699, and bit 0 a lasting step at shot 4,000."""
    # The probability of a 1, indexed [shot, bit].
    probabilities = np.full((SHOTS, 2), [0.5, 0.1])
    probabilities[1500:1700, 1] = 0.4
    probabilities[4000:, 0] = 0.62
    bits = (np.random.default_rng(1).random(probabilities.shape) < probabilities).astype(int)
    rows = (f"{shot / SHOTS_A_SECOND:.2f},{b1}{b0}\n" for shot, (b0, b1) in enumerate(bits))
    return "# Simulated by make_shots.py. No device ran these shots.\ntime,key\n" + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_name("shots.csv").write_text(table(), encoding="utf-8", newline="\n")
