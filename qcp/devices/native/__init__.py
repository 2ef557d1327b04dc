"""Skeletons and uses, written in the native gates of a device."""
