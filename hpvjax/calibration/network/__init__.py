"""Calibrating a partnership network, which is random and has no gradient."""
