"""Messages into blocks and back: the windows, and what to repair when."""
