"""Broadcasts: one-way, and to a group that gives feedback."""
