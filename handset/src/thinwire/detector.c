/* Deciding from the level of each hop where utterances begin and end. The reference is
 * stages/audio/vad/speech_detector.py, which explains the method and the constants. */
#include "maths.h"
#include "parts.h"

#define ONSET_DB 9.0f
#define SUSTAIN_DB 6.0f
#define SPEECH_RANGE_DB 38.0f
#define ONSET_RANGE_DB 30.0f
#define PEAK_FADE_DB 0.1f

enum {
    SHORTEST_HOPS = 5,
    LONGER_THAN_A_CLICK_HOPS = 3,
    NEARLY_LONGEST_HOPS = THINWIRE_LONGEST_HOPS / 5 * 4,
    BETWEEN_WORDS_HOPS = 8
};

static bool in_opening(const struct thinwire_detector *detector) {
    return detector->age <= THINWIRE_OPENING_HOPS;
}

static float needed_db(const struct thinwire_detector *detector, float margin_db, float range_db) {
    return larger(detector->noise.floor_db + margin_db, detector->peak_db - range_db);
}

static void open_utterance(struct thinwire_detector *detector, int length, int quiet,
                           float peak_db) {
    detector->speaking = true;
    detector->length = length;
    detector->quiet = quiet;
    detector->peak_db = peak_db;
    detector->resuming = 0;
}

/* Early in the stream, opens an utterance on past hops that stand above the floor. */
static void look_back(struct thinwire_detector *detector, float margin_db) {
    if (detector->speaking || !in_opening(detector)) return;
    const float onset_db = needed_db(detector, margin_db, ONSET_RANGE_DB);
    int run = 0, first = -1, last = 0;
    for (int hop = detector->age - detector->unused; hop < detector->age; hop++) {
        run = detector->opening_db[hop] > onset_db ? run + 1 : 0;
        if (run < SHORTEST_HOPS) continue;
        if (first < 0) first = hop + 1 - run;
        last = hop;
    }
    if (first < 0) return;
    float peak_db = -ENDLESS_DB;
    for (int hop = first; hop < detector->age; hop++)
        peak_db = larger(peak_db, detector->opening_db[hop]);
    open_utterance(detector, detector->age - first, detector->age - 1 - last, peak_db);
}

static void await_onset(struct thinwire_detector *detector, float level_db, bool is_tone,
                        bool floor_fell) {
    /* Speech that was cut for its length needs no new onset, or a quiet syllable would be lost. */
    const bool resuming = detector->resuming > 0;
    if (resuming) detector->resuming--;
    if (detector->unused <= THINWIRE_OPENING_HOPS) detector->unused++;
    if (is_tone) detector->unused = 0;
    detector->peak_db = larger(detector->peak_db - PEAK_FADE_DB, -ENDLESS_DB);

    const float onset_db = resuming ? needed_db(detector, SUSTAIN_DB, SPEECH_RANGE_DB)
                                    : needed_db(detector, ONSET_DB, ONSET_RANGE_DB);
    detector->run = level_db > onset_db ? detector->run + 1 : 0;
    if (resuming && detector->run)
        open_utterance(detector, detector->unused, 0, level_db);
    else if (detector->run >= SHORTEST_HOPS)
        open_utterance(detector, detector->run, 0, level_db);
    else if (floor_fell)
        look_back(detector, ONSET_DB);
}

static bool await_end(struct thinwire_detector *detector, float level_db) {
    detector->peak_db = larger(detector->peak_db, level_db);
    const bool loud = level_db > needed_db(detector, SUSTAIN_DB, SPEECH_RANGE_DB);
    detector->run = loud ? detector->run + 1 : 0;
    detector->quiet = detector->run >= LONGER_THAN_A_CLICK_HOPS ? 0 : detector->quiet + 1;
    detector->length++;

    const bool paused = !loud && detector->quiet >= THINWIRE_PAUSE_HOPS;
    /* Near the limit any short pause will do, so that the cut falls between words. */
    const bool between_words = !loud && detector->quiet >= BETWEEN_WORDS_HOPS;
    const int limit = between_words ? NEARLY_LONGEST_HOPS : THINWIRE_LONGEST_HOPS;
    if (!paused && detector->length < limit) return false;
    detector->speaking = false;
    detector->run = detector->unused = 0;
    detector->resuming = paused ? 0 : THINWIRE_PAUSE_HOPS - detector->quiet;
    return true;
}

void thinwire_reset_detector(struct thinwire_detector *detector) {
    memset(detector, 0, sizeof *detector);
    thinwire_reset_floor(&detector->noise);
    detector->peak_db = -ENDLESS_DB;
}

bool thinwire_detect(struct thinwire_detector *detector, float level_db, bool is_tone) {
    const float floor_before_db = detector->noise.floor_db;
    thinwire_track_floor(&detector->noise, level_db);
    if (is_tone) level_db = -ENDLESS_DB;
    if (detector->age < THINWIRE_OPENING_HOPS) detector->opening_db[detector->age] = level_db;
    if (in_opening(detector)) detector->age++;
    if (detector->speaking) return await_end(detector, level_db);
    await_onset(detector, level_db, is_tone, detector->noise.floor_db < floor_before_db);
    return false;
}

void thinwire_flush_detector(struct thinwire_detector *detector) {
    /* A clip that is trimmed to the word has no silence to compare with, so a smaller rise over
     * the noise floor is accepted. */
    look_back(detector, SUSTAIN_DB);
}

int thinwire_hops_since_onset(const struct thinwire_detector *detector) {
    if (detector->speaking) return detector->length;
    return in_opening(detector) || detector->resuming > 0 ? detector->unused : detector->run;
}
