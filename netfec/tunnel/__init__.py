"""Carries other programs' traffic on top of messages."""
