"""Two-way connections, from the handshake to the close."""
