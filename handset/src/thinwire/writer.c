/* Frames of codes into messages, as docs/formats.md specifies them.
 * The reference is transports/datagram/writer.py. */
#include <string.h>

#include "parts.h"

enum { VOICE_1_BYTE = 0x82, UTTERANCE_NUMBERS = 128, MAX_FRAMES = 2048 };

static uint32_t crc32(const uint8_t *bytes, int count) {
    uint32_t crc = 0xFFFFFFFF;
    for (int n = 0; n < count; n++) {
        crc ^= bytes[n];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

/* Sends the held frames from `first` up to `stop`, with a step of one or, interleaved, of two. */
static void send_message(const struct thinwire_writer *writer, int first, int stop, int step) {
    uint8_t message[THINWIRE_LONGEST_MESSAGE_BYTES];
    const size_t frame_bytes = (size_t)writer->frame_bytes;
    size_t size = THINWIRE_HEADER_BYTES;
    bool last = false;
    for (int frame = first; frame < stop; frame += step) {
        memcpy(message + size, writer->codes + frame * writer->frame_bytes, frame_bytes);
        size += frame_bytes;
        last = frame == writer->held_frames - 1;
    }
    const int rate = writer->frame_bytes - 1, form = step - 1, index = writer->sent_frames + first;
    message[0] = VOICE_1_BYTE;
    message[1] = (uint8_t)(last << 7 | writer->utterance);
    message[2] = (uint8_t)(rate << 5 | form << 3 | index >> 8);
    message[3] = (uint8_t)index;
    writer->send(writer->context, message, size);
}

static void send_frames(struct thinwire_writer *writer, int count) {
    const int bytes = count * writer->frame_bytes;
    /* With this, a handset that restarts seldom repeats a number, and needs no random source. */
    if (writer->utterance < 0)
        writer->utterance = (int)(crc32(writer->codes, bytes) % UTTERANCE_NUMBERS);
    if (count <= writer->message_frames) {
        send_message(writer, 0, count, 1);
    } else { /* The message that holds the latest frame goes second. */
        send_message(writer, count % 2, count, 2);
        send_message(writer, 1 - count % 2, count, 2);
    }
    writer->sent_frames += count;
    writer->held_frames -= count;
    memmove(writer->codes, writer->codes + bytes,
            (size_t)(writer->held_frames * writer->frame_bytes));
}

void thinwire_hold_frame(struct thinwire_writer *writer, const uint8_t *codes) {
    if (writer->sent_frames + writer->held_frames == MAX_FRAMES) thinwire_send_rest(writer);
    uint8_t *place = writer->codes + writer->held_frames++ * writer->frame_bytes;
    memcpy(place, codes, (size_t)writer->frame_bytes);
}

void thinwire_send_rounds(struct thinwire_writer *writer) {
    const int round_frames = writer->message_frames > 1 ? 2 * writer->message_frames : 1;
    /* A round waits for the frame after it, which shows that it is not the last. */
    while (writer->held_frames > round_frames) send_frames(writer, round_frames);
}

void thinwire_send_rest(struct thinwire_writer *writer) {
    if (!writer->held_frames) return;
    thinwire_send_rounds(writer);
    send_frames(writer, writer->held_frames);
    writer->sent_frames = 0;
    writer->utterance = (writer->utterance + 1) % UTTERANCE_NUMBERS;
}
