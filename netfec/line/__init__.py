"""Datagrams over a noisy serial line, with no I/O and no clock: see docs/wire/serial.md.

A datagram and its checksum are cut into 8 packets, which are also the first 8 of a JRC group. So a
clean line carries the datagram and no more, and a noisy one adds the group's further packets: as
many at once as the receiver has lately needed, and the rest when it asks. This is hybrid ARQ with
incremental redundancy. It may give a datagram up, which the protocol above repairs as any loss.
"""
