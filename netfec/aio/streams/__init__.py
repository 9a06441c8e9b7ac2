"""A connection's byte streams, in the shape of asyncio's own."""
