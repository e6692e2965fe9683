/* An utterance's frames into runs of a limited size. The reference is
 * transports/datagram/run_packer.py.
 *
 * A run leaves when a frame comes that does not fit, which also shows that it is not the last.
 *
 * To fill the last datagram, Python keeps the run's frames and writes them again at each higher
 * rate. Here that would take over 10 kB, and one call would do seconds of work. So each frame is
 * written at every higher rate as it comes, until that rate's run is too long. */
#include "voice_2.h"

enum { MAX_RUN_FRAMES = 255 };

static void begin_runs(struct thinwire_run_packer *packer, int rate, int limit_bytes) {
    for (int n = 0; n < packer->writer_count; n++)
        thinwire_begin_run(packer->writers + n, rate + n, limit_bytes);
}

static void give_run(struct thinwire_run_packer *packer, struct thinwire_run_writer *writer,
                     bool last) {
    const int size = thinwire_end_run(writer);
    const struct thinwire_run run = {packer->first_frame, writer->frames, last, writer->coder.bytes,
                                     size};
    packer->take_run(packer->context, &run);
    packer->first_frame = last ? 0 : run.first_frame + run.frames;
    begin_runs(packer, packer->writers->rate, packer->writers->limit_bytes);
}

void thinwire_open_packer(struct thinwire_run_packer *packer, int rate, int limit_bytes, bool fill,
                          void (*take_run)(void *context, const struct thinwire_run *run),
                          void *context) {
    packer->take_run = take_run;
    packer->context = context;
    packer->writer_count = fill ? RATES - rate : 1;
    packer->first_frame = 0;
    begin_runs(packer, rate, limit_bytes);
}

void thinwire_pack_frame(struct thinwire_run_packer *packer, const struct thinwire_frame *frame) {
    struct thinwire_run_writer *wanted = packer->writers;
    if (packer->first_frame + wanted->frames == MAX_FRAMES) thinwire_pack_rest(packer);
    if (wanted->frames == MAX_RUN_FRAMES || !thinwire_write_frame(wanted, frame)) {
        give_run(packer, wanted, false);
        thinwire_write_frame(wanted, frame);
    }
    /* A writer that has once refused a frame stays behind for the rest of the run. */
    for (struct thinwire_run_writer *higher = wanted + 1; higher < wanted + packer->writer_count;
         higher++)
        if (higher->frames == wanted->frames - 1) thinwire_write_frame(higher, frame);
}

void thinwire_pack_rest(struct thinwire_run_packer *packer) {
    const int frames = packer->writers->frames;
    if (!frames) return;
    struct thinwire_run_writer *highest = packer->writers + packer->writer_count - 1;
    while (highest->frames != frames) highest--;
    give_run(packer, highest, true);
}
