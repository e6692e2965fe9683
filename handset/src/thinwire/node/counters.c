/* The numbers of messages and replies, and keeping them when the power fails.
 *
 * The stored counter is always beyond every number that has been used. It is moved 256 ahead at a
 * time, and only when a message needs a number, so even a node that restarts in a loop spares its
 * flash. Records go to two slots in turn, each with a count of the saves and a CRC. A save that is
 * cut short damages only the older record, and no number that it reserved has been used yet. */
#include "node.h"

enum { RESERVED_NUMBERS = 256, FORMAT = 1 };

/* Where each field of a record begins. Its first byte is the format, and the gaps are zeros. */
enum { SAVES = 4, NUMBER = 8, REPLY_NUMBER = 12, REPLY_CHECK = 16, CRC = 28 };

static bool load(const thinwire_node *node, int slot, struct thinwire_counters *counters) {
    uint8_t record[THINWIRE_RECORD_BYTES] = {0};
    if (!node->config.load || !node->config.load(node->config.context, slot, record)) return false;
    if (record[0] != FORMAT || read_field(record + CRC, 4) != thinwire_crc32(record, CRC))
        return false;
    *counters = (struct thinwire_counters){
        read_field(record + SAVES, 4), read_field(record + NUMBER, 3),
        read_field(record + REPLY_NUMBER, 3), read_field(record + REPLY_CHECK, 4), 0};
    return true;
}

bool thinwire_save_counters(thinwire_node *node) {
    struct thinwire_counters *counters = &node->counters;
    if (!node->config.save) return true;
    uint8_t record[THINWIRE_RECORD_BYTES] = {FORMAT};
    write_field(record + SAVES, 4, counters->saves + 1);
    write_field(record + NUMBER, 3, counters->next_number + (uint32_t)counters->reserved);
    write_field(record + REPLY_NUMBER, 3, counters->reply_number);
    write_field(record + REPLY_CHECK, 4, counters->reply_check);
    write_field(record + CRC, 4, thinwire_crc32(record, CRC));
    /* After a failure the same slot is tried again, so the good record is never put at risk. */
    if (!node->config.save(node->config.context, (int)(counters->saves % 2), record)) {
        thinwire_notify(node, THINWIRE_NOT_SAVED);
        return false;
    }
    counters->saves++;
    return true;
}

void thinwire_draw_numbers(thinwire_node *node) {
    node->counters.next_number = thinwire_draw(node, NUMBER_MASK + 1);
    node->counters.reserved = 0;
}

void thinwire_load_counters(thinwire_node *node) {
    struct thinwire_counters *counters = &node->counters;
    int sound = 0;
    for (int slot = 0; slot < 2; slot++) {
        struct thinwire_counters found;
        if (load(node, slot, &found) && (!sound++ || found.saves > counters->saves))
            *counters = found;
    }
    if (!sound) {
        thinwire_draw_numbers(node);
        counters->reply_number = thinwire_draw(node, NUMBER_MASK + 1);
    } else if (sound == 1) {
        /* The damaged record may be the newer, and may have been sound when it was written. */
        counters->next_number = (counters->next_number + RESERVED_NUMBERS) & NUMBER_MASK;
    }
}

uint32_t thinwire_take_number(thinwire_node *node) {
    struct thinwire_counters *counters = &node->counters;
    if (!counters->reserved) {
        counters->reserved = RESERVED_NUMBERS;
        /* A restart would give unsaved numbers again, but to fall silent would be worse. */
        if (!thinwire_save_counters(node))
            counters->next_number = thinwire_draw(node, NUMBER_MASK + 1);
    }
    const uint32_t number = counters->next_number;
    counters->next_number = (number + 1) & NUMBER_MASK;
    counters->reserved--;
    return number;
}
