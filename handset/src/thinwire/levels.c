/* The level of each hop, and the noise floor under those levels.
 * The reference is stages/audio/vad/levels.py, which explains the constants. */
#include "maths.h"
#include "parts.h"
#include "tables.h"

#define QUIETEST_DB (-100.0f)
#define QUIETEST_POWER 1e-10f
#define FULL_SCALE_POWER (32768.0f * 32768.0f)

enum { WARM_UP_HOPS = 25, FADE_IN_HOPS = 6 };

/* `in` and `out` are the section's last two inputs and outputs. */
static inline float high_pass(float x, const float in[2], const float out[2]) {
    const float *section = thinwire_high_pass_section;
    /* The offset keeps silence from decaying into slow subnormal numbers. */
    const float fed = section[0] * ((x - in[0]) - (in[0] - in[1])) + 1e-9f;
    return fed - section[2] * out[1] - section[1] * out[0];
}

static inline void remember(float memory[2], float value) {
    memory[1] = memory[0];
    memory[0] = value;
}

float thinwire_measure(struct thinwire_high_pass *filter, const int16_t *hop, float *filtered) {
    /* A copy can stay in registers, because `filtered` cannot point into it. */
    struct thinwire_high_pass own = *filter;
    /* It starts as if the first sample had always been there, or an offset would make it ring. */
    if (!own.started) own.memory[0][0] = own.memory[0][1] = hop[0];
    own.started = true;
    float energy = 0;
    for (int n = 0; n < THINWIRE_HOP_SAMPLES; n++) {
        const float once = high_pass(hop[n], own.memory[0], own.memory[1]);
        const float twice = high_pass(once, own.memory[1], own.memory[2]);
        remember(own.memory[0], hop[n]);
        remember(own.memory[1], once);
        remember(own.memory[2], twice);
        filtered[n] = twice;
        energy += twice * twice;
    }
    *filter = own;
    const float power = energy / (THINWIRE_HOP_SAMPLES * FULL_SCALE_POWER);
    return power > QUIETEST_POWER ? decibels(power) : QUIETEST_DB;
}

void thinwire_reset_floor(struct thinwire_noise_floor *noise) {
    memset(noise, 0, sizeof *noise);
    for (int n = 0; n < THINWIRE_FLOOR_HOPS; n++) noise->smoothed_db[n] = ENDLESS_DB;
    noise->floor_db = ENDLESS_DB;
    noise->warm_from = FADE_IN_HOPS;
}

void thinwire_track_floor(struct thinwire_noise_floor *noise, float level_db) {
    if (noise->age < noise->warm_from) noise->age++;
    if (noise->age < noise->warm_from && noise->age < WARM_UP_HOPS && level_db < QUIETEST_DB + 3)
        noise->warm_from = noise->age + FADE_IN_HOPS + 1;
    const float mean_db = (level_db + noise->latest_db[0] + noise->latest_db[1]) / 3;
    const float smooth_db = noise->age < noise->warm_from ? ENDLESS_DB : mean_db;
    remember(noise->latest_db, level_db);

    const float forgotten_db = noise->smoothed_db[noise->slot];
    noise->smoothed_db[noise->slot] = smooth_db;
    noise->slot = (noise->slot + 1) % THINWIRE_FLOOR_HOPS;
    if (smooth_db <= noise->floor_db) {
        noise->floor_db = smooth_db;
    } else if (forgotten_db <= noise->floor_db) {
        noise->floor_db = smooth_db;
        for (int n = 0; n < THINWIRE_FLOOR_HOPS; n++)
            noise->floor_db = smaller(noise->floor_db, noise->smoothed_db[n]);
    }
}
