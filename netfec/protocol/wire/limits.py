"""The limits that both ends count on."""

IPV4_HEADERS = 28
IPV6_HEADERS = 48
MIN_MTU = 576
ETHERNET_MTU = 1500
JUMBO_MTU = 9000
MAX_MTU = 9216
MIN_SYMBOL_SIZE = 64

# Datagram and block numbers start here. Only their low 32 bits travel.
FIRST_NUMBER = 0

# What a receiver holds of unfinished and unread blocks: four round trips of 100 ms at 670 Mbit/s.
WINDOW_BYTES = 32 << 20
WINDOW_BLOCKS = 4096
MAX_BLOCK_BYTES = 4 << 20
