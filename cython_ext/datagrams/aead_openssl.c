/* EVP picks the provider of the cipher, so that OpenSSL's configuration holds. Each datagram then
 * goes to that provider's own functions, which provider-cipher(7) specifies: EVP's wrappers look up
 * parameters by name at each call, and would add a fifth to the time. */
#include "aead_openssl.h"

#include <dlfcn.h>
#include <string.h>

/* These layouts and numbers are OpenSSL's ABI for providers: see core.h and core_dispatch.h. */
typedef struct { int id; void (*function)(void); } Dispatch;
typedef struct {
    const char *names, *properties;
    const Dispatch *functions;
    const char *description;
} Algorithm;
typedef struct {
    const char *name;
    unsigned type;
    void *data;
    size_t size, returned_size;
} Parameter;

enum { CIPHER_OPERATION = 2, OCTET_STRING = 5 };
enum {
    NEW_CONTEXT = 1,
    ENCRYPT_INIT = 2,
    DECRYPT_INIT = 3,
    UPDATE = 4,
    FINAL = 5,
    FREE_CONTEXT = 7,
    GET_PARAMETERS = 10,
};

typedef int Init(void *context, const uint8_t *key, size_t key_size, const uint8_t *nonce,
                 size_t nonce_size, const Parameter *parameters);
typedef struct {
    void *provider_context;
    void *(*new_context)(void *provider_context);
    void (*free_context)(void *context);
    Init *encrypt_init, *decrypt_init;
    int (*update)(void *context, uint8_t *out, size_t *written, size_t room, const uint8_t *in,
                  size_t size);
    int (*final)(void *context, uint8_t *out, size_t *written, size_t room);
    int (*get_parameters)(void *context, Parameter *parameters);
    void (*clear_errors)(void); /* Python's ssl module reads the same queue */
} Cipher;

static const char NAME[] = "AES-256-GCM";
static Cipher cipher;

static void *function(const Dispatch *functions, int id) {
    while (functions->id && functions->id != id) functions++;
    return functions->id ? (void *)functions->function : NULL;
}

static const Dispatch *find_functions(const Algorithm *algorithm) {
    for (; algorithm && algorithm->names; algorithm++)
        if (strcspn(algorithm->names, ":") == strlen(NAME) &&
            !strncmp(algorithm->names, NAME, strlen(NAME)))
            return algorithm->functions;
    return NULL;
}

/* Neither the library nor the fetched cipher is ever released: they keep the provider loaded. */
int gcm_load(const char *library) {
    void *handle = dlopen(library, RTLD_LAZY | RTLD_LOCAL);
    if (!handle) return 0;
    void *(*fetch)(void *, const char *, const char *) = dlsym(handle, "EVP_CIPHER_fetch");
    void *(*provider_of)(void *) = dlsym(handle, "EVP_CIPHER_get0_provider");
    void *(*context_of)(void *) = dlsym(handle, "OSSL_PROVIDER_get0_provider_ctx");
    const Algorithm *(*query)(void *, int, int *) = dlsym(handle, "OSSL_PROVIDER_query_operation");
    void (*clear_errors)(void) = dlsym(handle, "ERR_clear_error");
    if (!(fetch && provider_of && context_of && query && clear_errors)) return 0;

    int is_temporary = 0;
    void *fetched = fetch(NULL, NAME, NULL), *provider = fetched ? provider_of(fetched) : NULL;
    const Dispatch *functions =
        provider ? find_functions(query(provider, CIPHER_OPERATION, &is_temporary)) : NULL;
    clear_errors();
    if (!functions || is_temporary) return 0;
    cipher = (Cipher){
        .provider_context = context_of(provider),
        .new_context = function(functions, NEW_CONTEXT),
        .free_context = function(functions, FREE_CONTEXT),
        .encrypt_init = function(functions, ENCRYPT_INIT),
        .decrypt_init = function(functions, DECRYPT_INIT),
        .update = function(functions, UPDATE),
        .final = function(functions, FINAL),
        .get_parameters = function(functions, GET_PARAMETERS),
        .clear_errors = clear_errors,
    };
    return cipher.new_context && cipher.free_context && cipher.encrypt_init &&
           cipher.decrypt_init && cipher.update && cipher.final && cipher.get_parameters;
}

static int failed(void) {
    cipher.clear_errors();
    return 0;
}

void *gcm_new(const uint8_t *key) {
    void *context = cipher.new_context(cipher.provider_context);
    if (context && cipher.encrypt_init(context, key, GCM_KEY_SIZE, NULL, 0, NULL) > 0)
        return context;
    if (context) cipher.free_context(context);
    failed();
    return NULL;
}

void gcm_free(void *context) { cipher.free_context(context); }

static int update(void *context, uint8_t *out, const uint8_t *in, size_t size) {
    size_t written;
    return !size ||
           (cipher.update(context, out, &written, size, in, size) > 0 && (!out || written == size));
}

static int finish(void *context, uint8_t *end) {
    size_t written;
    return cipher.final(context, end, &written, 0) > 0;
}

#define TAG_AT(address) {{"tag", OCTET_STRING, address, GCM_TAG_SIZE, SIZE_MAX}, {0}}

int gcm_seal(void *context, const uint8_t *nonce, uint8_t *head, size_t head_size,
             size_t body_size, const uint8_t *rest, size_t rest_size) {
    uint8_t *body = head + head_size, *end = body + body_size;
    Parameter tag[] = TAG_AT(end);
    return (cipher.encrypt_init(context, NULL, 0, nonce, GCM_NONCE_SIZE, NULL) > 0 &&
            update(context, NULL, head, head_size) &&
            update(context, body, body, body_size - rest_size) &&
            update(context, end - rest_size, rest, rest_size) && finish(context, end) &&
            cipher.get_parameters(context, tag) > 0) ||
           failed();
}

int gcm_open(void *context, const uint8_t *nonce, uint8_t *head, size_t head_size,
             size_t body_size) {
    uint8_t *body = head + head_size, *end = body + body_size;
    Parameter tag[] = TAG_AT(end);
    return (cipher.decrypt_init(context, NULL, 0, nonce, GCM_NONCE_SIZE, tag) > 0 &&
            update(context, NULL, head, head_size) && update(context, body, body, body_size) &&
            finish(context, end)) ||
           failed();
}
