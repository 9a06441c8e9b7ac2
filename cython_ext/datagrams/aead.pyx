"""AES-256-GCM on datagrams: by OpenSSL 3's libcrypto if one is found, or else by `cryptography`."""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from netfec._native.big_endian cimport put

import os


cdef extern from "aead_openssl.h" nogil:
    enum:
        GCM_KEY_SIZE
        GCM_NONCE_SIZE
    bint gcm_load(const char *library)
    void *gcm_new(const uint8_t *key)
    void gcm_free(void *context)
    bint gcm_seal(void *context, const uint8_t *nonce, uint8_t *head, size_t, size_t, Row, size_t)
    bint gcm_open(void *context, const uint8_t *nonce, uint8_t *head, size_t, size_t)


cdef list available = None
cdef str active = None


def backends():
    """Those that work here, best first. The first call looks for libcrypto."""
    global available, active
    if available is None:
        found = ["libcrypto"] if find_libcrypto() else []
        available = found + ["cryptography"]
        active = available[0]
    return list(available)


def use_backend(str name):
    """Switch the keys that are made from now on to one of `backends()`."""
    global active
    index = backends().index(name)
    active = available[index]


cdef bint find_libcrypto() except -1:
    """Python's own, which `_hashlib` links to. If that is hidden or too old, the system's."""
    cdef const char *library = NULL
    try:
        import _hashlib
        module = os.fsencode(_hashlib.__file__)
        library = module
    except (ImportError, AttributeError):
        pass  # it may be built into the interpreter
    if gcm_load(library) and gives_known_answer():
        return True
    return gcm_load("libcrypto.so.3") and gives_known_answer()


cdef bint gives_known_answer() except -1:
    """Test case 14 of the GCM specification: key, nonce and plaintext are zeros."""
    cdef bytes zeros = bytes(GCM_KEY_SIZE)
    cdef bytearray text = bytearray(16 + TAG_SIZE)
    expected = bytes.fromhex("cea7403d4d606b6e074ec5d3baf39d18 d0d1c8a799996bf0265b98b5d48ab919")
    cdef void *context = gcm_new(zeros)
    if context is NULL:
        return False
    try:
        if not (gcm_seal(context, zeros, text, 0, 16, NULL, 0) and text == expected):
            return False
        return gcm_open(context, zeros, text, 0, 16) and not any(text[:16])
    finally:
        gcm_free(context)


cdef inline void set_nonce(uint8_t *nonce, uint64_t number) noexcept:
    """As Noise does for AES-GCM: four zeros, then the number."""
    put(nonce, 0, 4)
    put(nonce + 4, number, 8)


@cython.final
cdef class Cipher:
    """One key."""

    def __cinit__(self, bytes key not None, uint64_t generation):
        if len(key) != GCM_KEY_SIZE:
            raise ValueError(f"a key has {GCM_KEY_SIZE} bytes")
        self.generation = generation
        backends()
        if active == "libcrypto":
            self.context = gcm_new(key)
        if self.context is NULL:
            from cryptography.hazmat.primitives.ciphers.aead import AESGCM
            self.fallback = AESGCM(key)

    def __dealloc__(self):
        if self.context is not NULL:
            gcm_free(self.context)

    cdef int seal(
        self, uint64_t number, uint8_t *head, int head_size, int body_size, Row rest, int rest_size
    ) except -1:
        cdef uint8_t nonce[GCM_NONCE_SIZE]
        cdef uint8_t *body = head + head_size
        cdef bytes sealed
        set_nonce(nonce, number)
        if self.context is NULL:
            if rest_size:
                memcpy(body + body_size - rest_size, rest, rest_size)
            sealed = self.fallback.encrypt(
                nonce[:GCM_NONCE_SIZE], body[:body_size], head[:head_size]
            )
            memcpy(body, <char *>sealed, body_size + TAG_SIZE)
        elif not gcm_seal(self.context, nonce, head, head_size, body_size, rest, rest_size):
            raise RuntimeError("libcrypto would not encrypt")
        return 0

    cdef int open(self, uint64_t number, uint8_t *head, int head_size, int body_size) except -1:
        cdef uint8_t nonce[GCM_NONCE_SIZE]
        cdef uint8_t *body = head + head_size
        cdef bytes plain
        set_nonce(nonce, number)
        if self.context is not NULL:
            return gcm_open(self.context, nonce, head, head_size, body_size)
        try:
            plain = self.fallback.decrypt(
                nonce[:GCM_NONCE_SIZE], body[:body_size + TAG_SIZE], head[:head_size]
            )
        except invalid_tag():
            return False
        memcpy(body, <char *>plain, body_size)
        return True


cdef invalid_tag():
    from cryptography.exceptions import InvalidTag
    return InvalidTag


@cython.final
cdef class Keyring:
    """The keys of one direction, which `derive` gives by generation.

    It holds the last that has worked, and one more. So datagrams that cross at an update cost
    nothing, and a forgery that names another generation cannot displace the key in use.
    """

    def __cinit__(self, derive):
        self.derive = derive

    cdef int seal(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size,
        Row rest, int rest_size,
    ) except -1:
        if self.current is None or self.current.generation != generation:
            self.current = Cipher(self.derive(generation), generation)
        return self.current.seal(number, head, head_size, body_size, rest, rest_size)

    cdef int open(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size
    ) except -1:
        if self.current is not None and self.current.generation == generation:
            return self.current.open(number, head, head_size, body_size)
        if self.spare is None or self.spare.generation != generation:
            self.spare = Cipher(self.derive(generation), generation)
        if not self.spare.open(number, head, head_size, body_size):
            return False
        self.current, self.spare = self.spare, self.current
        return True
