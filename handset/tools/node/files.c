/* The key file, as `thinwire keygen` writes it, and the state file.
 *
 * A state file begins with a line that says what it is, so that no other file is ever written over.
 * Each of its two records has a disk block of its own. */
#include "system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "thinwire/node/node.h"

enum { KEY_DIGITS = 2 * THINWIRE_KEY_BYTES, SENDER_KEY = 0x80, DISK_BLOCK_BYTES = 4096 };

static const char STATE_MARK[] = "thinwire-node state 1\n";

/* If a line is `name = value`, with or without quotes, this copies the value. */
static void read_setting(const char *line, const char *name, char value[64]) {
    line += strspn(line, " \t");
    if (strncmp(line, name, strlen(name))) return;
    line += strlen(name);
    line += strspn(line, " \t");
    if (*line == '=') sscanf(line + strspn(line, "= \t\"'"), "%63[^ \t\r\n\"']", value);
}

static void read_own_id(const char *path, const char *digits, int *id) {
    char *end;
    const long own = strtol(digits, &end, 10);
    if (*end || own < 1 || own > UINT16_MAX)
        fail(EXIT_FAILURE, "%s: a sender's key needs a sender-id from 1 to 65535", path);
    if (*id && *id != own) fail(BAD_USAGE, "%s speaks only as id %ld, not as %d", path, own, *id);
    *id = (int)own;
}

void read_key(const char *path, int *id, uint8_t key[THINWIRE_KEY_BYTES]) {
    char line[256], own_id[64] = "", own_key[64] = "", team_key[64] = "";
    struct stat facts;
    FILE *file = fopen(path, "r");
    if (!file || fstat(fileno(file), &facts))
        fail(EXIT_FAILURE, "cannot read %s: %s", path, strerror(errno));
    for (int lines = 0; lines < 1000 && fgets(line, sizeof line, file); lines++) {
        read_setting(line, "sender-id", own_id);
        read_setting(line, "sender-key", own_key);
        read_setting(line, "shared-key", team_key);
    }
    fclose(file);
    const char *digits = *own_key ? own_key : team_key;
    if (strspn(digits, "0123456789abcdefABCDEF") != KEY_DIGITS || digits[KEY_DIGITS])
        fail(EXIT_FAILURE, "%s is not a NAME.key_sender or NAME.key_shared of 'thinwire keygen'",
             path);
    if (facts.st_mode & (S_IRWXG | S_IRWXO))
        fail(EXIT_FAILURE, "%s: other users have access to this secret key; chmod 600 it", path);
    uint8_t bytes[THINWIRE_KEY_BYTES];
    for (int n = 0; n < THINWIRE_KEY_BYTES; n++) sscanf(digits + 2 * n, "%2hhx", bytes + n);
    if (*own_key) {
        read_own_id(path, own_id, id);
        memcpy(key, bytes, sizeof bytes);
    } else {
        memset(key, 0, THINWIRE_KEY_BYTES);
        key[0] = SENDER_KEY;
        write_field(key + 1, 2, (uint32_t)*id);
        thinwire_aes(bytes, key);
    }
}

static void write_state(int state, const void *bytes, size_t size, off_t place) {
    errno = ENOSPC; /* A short write sets no error. */
    if (pwrite(state, bytes, size, place) != (ssize_t)size || fsync(state))
        fail(EXIT_FAILURE, "cannot write the state file: %s", strerror(errno));
}

int open_state(const char *path) {
    const int state = open(path, O_RDWR | O_CREAT, 0600);
    if (state < 0) fail(EXIT_FAILURE, "cannot open %s: %s", path, strerror(errno));
    struct flock whole_file = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(state, F_SETLK, &whole_file))
        fail(EXIT_FAILURE, "cannot lock %s; another thinwire-node may be using it", path);
    char mark[sizeof STATE_MARK] = "";
    const ssize_t size = pread(state, mark, sizeof mark, 0);
    /* A power failure can leave a new file empty, or with zeros in the place of its mark. */
    if (!size || (size == sizeof mark - 1 && !*mark))
        write_state(state, STATE_MARK, sizeof mark - 1, 0);
    else if (memcmp(mark, STATE_MARK, sizeof mark))
        fail(EXIT_FAILURE, "%s is not a state file of thinwire-node", path);
    return state;
}

static off_t place_of(int slot) { return (1 + slot) * DISK_BLOCK_BYTES; }

bool load_record(int state, int slot, uint8_t *record) {
    return pread(state, record, THINWIRE_RECORD_BYTES, place_of(slot)) == THINWIRE_RECORD_BYTES;
}

void save_record(int state, int slot, const uint8_t *record) {
    write_state(state, record, THINWIRE_RECORD_BYTES, place_of(slot));
}

uint32_t read_random(void) {
    uint32_t bits;
    FILE *source = fopen("/dev/urandom", "rb");
    if (!source || !fread(&bits, sizeof bits, 1, source))
        fail(EXIT_FAILURE, "cannot read /dev/urandom: %s", strerror(errno));
    fclose(source);
    return bits;
}
