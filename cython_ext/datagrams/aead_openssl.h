/* AES-256-GCM from OpenSSL 3's libcrypto, which is found at run time and needs no headers. */
#ifndef NETFEC_AEAD_OPENSSL_H
#define NETFEC_AEAD_OPENSSL_H

#include <stddef.h>
#include <stdint.h>

enum { GCM_KEY_SIZE = 32, GCM_NONCE_SIZE = 12, GCM_TAG_SIZE = 16 };

/* Use the libcrypto that is `library`, or that it links to. NULL is this program. 0 if none is. */
int gcm_load(const char *library);

/* A context that keeps the key's schedule, or NULL. */
void *gcm_new(const uint8_t *key);
void gcm_free(void *context);

/* In place, on `head | body | tag`, of which the head is associated data. Each gives 0 on failure,
 * and the body is then garbage. Sealing reads the last `rest_size` bytes of the body from `rest`. */
int gcm_seal(void *context, const uint8_t *nonce, uint8_t *head, size_t head_size,
             size_t body_size, const uint8_t *rest, size_t rest_size);
int gcm_open(void *context, const uint8_t *nonce, uint8_t *head, size_t head_size, size_t body_size);

#endif
