"""Byte streams, as frames on two tracks that deliver in any order."""
