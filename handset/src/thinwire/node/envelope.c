/* The envelope: a direction, an id, a number and a tag. The reference is
 * transports/confirmed/envelope.py.
 *
 * Without a key the tag is a CRC. With one it is AES-CMAC (RFC 4493) of the plain datagram.
 * Encryption is AES in counter mode, and its nonce is the datagram's headers with that tag. So a
 * datagram can be sent again at any time, and nothing is stored for that. */
#include <string.h>

#include "node.h"

enum {
    UP = 0x80,
    DOWN = 0xFF,
    TAG_KEY = 0x81,
    CIPHER_KEY = 0x82,
    CLEAR_BYTES = PREFIX_BYTES + THINWIRE_HEADER_BYTES
};

static void encrypt_block(const thinwire_node *node, const uint8_t *key, uint8_t *block) {
    if (node->config.aes)
        node->config.aes(node->config.context, key, block);
    else
        thinwire_aes(key, block);
}

/* Twice a block, in the field from which CMAC makes its subkeys. */
static void double_block(uint8_t *block) {
    int carry = -(block[0] >> 7) & 0x87;
    for (int n = BLOCK_BYTES; n--;) {
        const int byte = block[n];
        block[n] = (uint8_t)(byte << 1 ^ carry);
        carry = byte >> 7;
    }
}

/* The first 32 bits of the CMAC of a byte that says whether the link encrypts, and these bytes. */
static uint32_t cmac(const thinwire_node *node, const uint8_t *bytes, int size) {
    uint8_t sum[BLOCK_BYTES] = {node->config.encrypt}, subkey[BLOCK_BYTES] = {0};
    int filled = 1;
    for (int n = 0; n < size; n++) {
        if (filled == BLOCK_BYTES) {
            encrypt_block(node, node->keys.tag, sum);
            filled = 0;
        }
        sum[filled++] ^= bytes[n];
    }
    encrypt_block(node, node->keys.tag, subkey);
    double_block(subkey);
    if (filled < BLOCK_BYTES) {
        sum[filled] ^= TOP_BIT;
        double_block(subkey);
    }
    for (int n = 0; n < BLOCK_BYTES; n++) sum[n] ^= subkey[n];
    encrypt_block(node, node->keys.tag, sum);
    return read_field(sum, TAG_BYTES);
}

static uint32_t tag_of(const thinwire_node *node, const uint8_t *bytes, int size) {
    return node->keys.present ? cmac(node, bytes, size) : thinwire_crc32(bytes, size);
}

/* In counter mode, encrypting and decrypting are the same step. The tag lies at `tag_at`. */
static void apply_cipher(const thinwire_node *node, uint8_t *datagram, int tag_at) {
    if (!node->config.encrypt) return;
    for (int at = CLEAR_BYTES; at < tag_at; at += BLOCK_BYTES) {
        uint8_t block[BLOCK_BYTES] = {0};
        memcpy(block, datagram, CLEAR_BYTES);
        memcpy(block + CLEAR_BYTES, datagram + tag_at, TAG_BYTES);
        block[BLOCK_BYTES - 1] = (uint8_t)(at / BLOCK_BYTES);
        encrypt_block(node, node->keys.cipher, block);
        for (int n = 0; n < BLOCK_BYTES && at + n < tag_at; n++) datagram[at + n] ^= block[n];
    }
}

void thinwire_derive_keys(thinwire_node *node, const uint8_t *sender_key) {
    node->keys = (struct thinwire_keys){{TAG_KEY}, {CIPHER_KEY}, true};
    encrypt_block(node, sender_key, node->keys.tag);
    encrypt_block(node, sender_key, node->keys.cipher);
}

void thinwire_seal(const thinwire_node *node, uint32_t number, uint8_t *datagram, int size) {
    const int tag_at = size - TAG_BYTES;
    datagram[0] = UP;
    write_field(datagram + 1, 2, (uint32_t)node->config.id);
    write_field(datagram + 3, 3, number);
    write_field(datagram + tag_at, TAG_BYTES, tag_of(node, datagram, tag_at));
    apply_cipher(node, datagram, tag_at);
}

bool thinwire_open(const thinwire_node *node, uint8_t *datagram, int size) {
    const int tag_at = size - TAG_BYTES;
    if (tag_at <= CLEAR_BYTES || datagram[0] != DOWN) return false;
    if (read_field(datagram + 1, 2) != (uint32_t)node->config.id) return false;
    apply_cipher(node, datagram, tag_at);
    /* The tags are compared as whole words, so the time does not show how much of one is right. */
    return tag_of(node, datagram, tag_at) == read_field(datagram + tag_at, TAG_BYTES);
}
