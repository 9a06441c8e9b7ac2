from netfec.protocol.congestion.path import Sample


def sample(sent=100, lost=0, sending=0.1, arriving=None, first=0):
    """Of datagrams of 1000 bytes."""
    return Sample(first, sent, lost, 1000 * sent, sending, arriving or sending, False)
