"""Bytes to values and back: datagrams, frames, terms and keys. It holds no policy."""
