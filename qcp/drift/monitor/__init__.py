"""Watching a gate, shot after shot, for a small drift of unknown amount.

The words that this package uses throughout:

- The *drift* x is the one number by which the gate has changed, such as an angle.
- A *burst* prepares a probe state, uses the gate many times in a row, and reads one bit.
- A *shot* is up to four bursts, and its *key* is their bits as an integer: burst b is bit b.
- A *monitor* is the design of that shot. A *watch* is a detector that reads its keys in time order.
- A *glitch* is a short run of shots that are far off, after which the device is as before.
"""
