#define _GNU_SOURCE
#include "sockets_batch.h"

#include <errno.h>

#if BATCHES_AVAILABLE
#include <netinet/in.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>

/* UDP_SEGMENT and UDP_GRO, which older C libraries do not name. */
enum { SEGMENT_OPTION = 103, COALESCE_OPTION = 104 };

typedef struct {
    union { struct sockaddr_in v4; struct sockaddr_in6 v6; } name;
    struct iovec vector;
    /* Room for the local address twice, the segment size, the drop count and the time. */
    union { struct cmsghdr aligned; char bytes[160]; } control;
} Envelope;

static struct msghdr describe(Envelope *envelope, const Parcel *parcel) {
    envelope->vector = (struct iovec){parcel->data, parcel->size};
    return (struct msghdr){.msg_name = &envelope->name, .msg_namelen = sizeof envelope->name,
                           .msg_iov = &envelope->vector, .msg_iovlen = 1,
                           .msg_control = &envelope->control};
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size) {
    struct cmsghdr *header = (void *)((char *)message->msg_control + message->msg_controllen);
    *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(header), data, size);
    message->msg_controllen += CMSG_SPACE(size);
}

/* Linux takes an IPv4 address and its control messages on an IPv6 socket too. */
static void address(struct msghdr *message, Envelope *envelope, const Route *route) {
    static const uint8_t open[16];
    int pinned = memcmp(route->local, open, 16);
    if (route->ipv6) {
        struct in6_pktinfo from = {0};
        envelope->name.v6 = (struct sockaddr_in6){
            .sin6_family = AF_INET6, .sin6_port = htons(route->port), .sin6_scope_id = route->scope};
        memcpy(&envelope->name.v6.sin6_addr, route->remote, 16);
        memcpy(&from.ipi6_addr, route->local, 16);
        if (pinned) add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof from);
    } else {
        struct in_pktinfo from = {0};
        envelope->name.v4 =
            (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(route->port)};
        message->msg_namelen = sizeof envelope->name.v4;
        memcpy(&envelope->name.v4.sin_addr, route->remote, 4);
        memcpy(&from.ipi_spec_dst, route->local, 4);
        if (pinned) add_control(message, IPPROTO_IP, IP_PKTINFO, &from, sizeof from);
    }
}

int send_parcels(int fd, const Parcel *parcels, int count) {
    struct mmsghdr messages[MAX_PARCELS];
    Envelope envelopes[MAX_PARCELS];
    for (int n = 0; n < count; n++) {
        struct msghdr *message = &messages[n].msg_hdr;
        uint16_t segment = parcels[n].segment;
        memset(&envelopes[n], 0, sizeof(Envelope));
        *message = describe(&envelopes[n], &parcels[n]);
        address(message, &envelopes[n], &parcels[n].route);
        if (segment < parcels[n].size)
            add_control(message, IPPROTO_UDP, SEGMENT_OPTION, &segment, sizeof segment);
    }
    int sent = sendmmsg(fd, messages, count, MSG_DONTWAIT);
    return sent < 0 ? -errno : sent;
}

void stamp_arrivals(int fd) { setsockopt(fd, SOL_SOCKET, SO_TIMESTAMP, &(int){1}, sizeof(int)); }

/* The stamp is of the wall clock, which may have been set back since. */
static float seconds_since(const void *stamp, struct timeval now) {
    struct timeval then;
    memcpy(&then, stamp, sizeof then);
    double seconds = (now.tv_sec - then.tv_sec) + (now.tv_usec - then.tv_usec) / 1e6;
    return seconds > 0 ? seconds : 0;
}

static void read_control(struct msghdr *message, Parcel *parcel, uint32_t *kernel_drops,
                         struct timeval now) {
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c; c = CMSG_NXTHDR(message, c)) {
        void *data = CMSG_DATA(c);
        if (c->cmsg_level == IPPROTO_UDP && c->cmsg_type == COALESCE_OPTION)
            memcpy(&parcel->segment, data, sizeof(int));
        else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SO_RXQ_OVFL)
            memcpy(kernel_drops, data, sizeof(uint32_t));
        else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMP)
            parcel->waited = seconds_since(data, now);
        /* For IPv4 only this one says where to answer a broadcast from, even on an IPv6 socket. */
        else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO)
            memcpy(parcel->route.local, &((struct in_pktinfo *)data)->ipi_spec_dst, 4);
        else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO && parcel->route.ipv6 &&
                 !IN6_IS_ADDR_MULTICAST(&((struct in6_pktinfo *)data)->ipi6_addr))
            memcpy(parcel->route.local, &((struct in6_pktinfo *)data)->ipi6_addr, 16);
    }
}

int receive_parcels(int fd, Parcel *parcels, int count, uint32_t *kernel_drops) {
    struct mmsghdr messages[MAX_PARCELS];
    Envelope envelopes[MAX_PARCELS];
    for (int n = 0; n < count; n++) {
        messages[n].msg_hdr = describe(&envelopes[n], &parcels[n]);
        messages[n].msg_hdr.msg_controllen = sizeof envelopes[n].control;
    }
    int received = recvmmsg(fd, messages, count, MSG_DONTWAIT, NULL), error = errno;
    struct timeval now;
    gettimeofday(&now, NULL);
    for (int n = 0; n < received; n++) {
        Route *route = memset(&parcels[n].route, 0, sizeof(Route));
        parcels[n].size = parcels[n].segment = messages[n].msg_len;
        parcels[n].waited = 0;
        if (envelopes[n].name.v4.sin_family == AF_INET6) {
            const struct in6_addr *from = &envelopes[n].name.v6.sin6_addr;
            route->ipv6 = !IN6_IS_ADDR_V4MAPPED(from);
            memcpy(route->remote, from->s6_addr + (route->ipv6 ? 0 : 12), route->ipv6 ? 16 : 4);
            route->scope = envelopes[n].name.v6.sin6_scope_id;
            route->port = ntohs(envelopes[n].name.v6.sin6_port);
        } else {
            memcpy(route->remote, &envelopes[n].name.v4.sin_addr, 4);
            route->port = ntohs(envelopes[n].name.v4.sin_port);
        }
        read_control(&messages[n].msg_hdr, &parcels[n], kernel_drops, now);
    }
    return received < 0 ? -error : received;
}

#else
void stamp_arrivals(int fd) {}
int send_parcels(int fd, const Parcel *parcels, int count) { return -ENOSYS; }
int receive_parcels(int fd, Parcel *parcels, int count, uint32_t *kernel_drops) { return -ENOSYS; }
#endif
