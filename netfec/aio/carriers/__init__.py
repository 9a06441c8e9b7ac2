"""What moves datagrams: UDP, batched or portable, and a serial line. `base.py` is the seam."""
