/* Many datagrams a system call: sendmmsg and recvmmsg, with segmentation offload. Linux only. */
#ifndef NETFEC_SOCKETS_BATCH_H
#define NETFEC_SOCKETS_BATCH_H

#include <stddef.h>
#include <stdint.h>

#ifdef __linux__
#define BATCHES_AVAILABLE 1
#else
#define BATCHES_AVAILABLE 0
#endif

enum { MAX_PARCELS = 64 };

/* Both ends of a path. An IPv4 address takes four bytes, and zeros leave the local end open. */
typedef struct {
    uint8_t remote[16], local[16];
    uint32_t scope, port, ipv6;
} Route;

/* Datagrams of `segment` bytes that lie end to end; the last may be shorter. */
typedef struct {
    uint8_t *data;
    int size, segment;
    Route route;
    float waited; /* seconds in the socket, before it was read */
} Parcel;

/* Ask the kernel to note when each datagram arrives. Without that, none has waited. */
void stamp_arrivals(int fd);

/* Both return how many parcels they moved, or minus errno. */
int send_parcels(int fd, const Parcel *parcels, int count);
int receive_parcels(int fd, Parcel *parcels, int count, uint32_t *kernel_drops);

#endif
