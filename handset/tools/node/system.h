/* What thinwire-node needs from a POSIX system. A function that cannot go on ends the program with
 * one line that says why. Include this first, since it asks the C library for POSIX. */
#ifndef THINWIRE_SYSTEM_H
#define THINWIRE_SYSTEM_H

#define _DEFAULT_SOURCE

#include "../command.h"
#include "thinwire_node.h"

/* modem.c: `name` is a serial device or HOST:PORT. `read_modem` gives 0 if nothing came in time. */
int open_modem(const char *name, int baud);
void write_modem(int modem, const uint8_t *bytes, size_t size);
size_t read_modem(int modem, uint8_t *bytes, size_t room_bytes, int wait_ms);

/* files.c: `read_key` gives the key for an id, and sets the id if that is 0 and the file has one.
 * `open_state` makes the file if there is none, and keeps other processes from using it. */
void read_key(const char *path, int *id, uint8_t key[THINWIRE_KEY_BYTES]);
int open_state(const char *path);
bool load_record(int state, int slot, uint8_t *record);
void save_record(int state, int slot, const uint8_t *record);
uint32_t read_random(void);

#endif
