// Prints what the parts of the node's sketch do, with no board.
#include <stdio.h>

#include <initializer_list>

#include "key.h"
#include "light.h"
#include "talk_button.h"

// The button is down and up in turn, each for so many blocks of 10 ms.
static void press(const char *name, std::initializer_list<int> spans) {
  TalkButton button;
  int utterances = 0, blocks = 0;
  bool pressed = false;
  for (int span : spans) {
    pressed = !pressed;
    while (span--) {
      const bool wasTalking = button.isTalking();
      button.update(pressed, 160);
      blocks += button.isTalking();
      utterances += wasTalking && !button.isTalking();
    }
  }
  printf("%s: %d utterance%s, %.2f s\n", name, utterances, utterances == 1 ? "" : "s",
         blocks / 100.);
}

// The clock wraps round in the middle of the pattern.
static void watch(const char *name, const Light::Pattern *pattern) {
  Light light;
  const uint32_t startMs = pattern ? UINT32_MAX - 250 : 0;
  if (pattern) light.show(*pattern, startMs);
  printf("%-11s", name);
  for (uint32_t ms = 0; ms < 4000; ms += 100)
    putchar(light.isLit(!pattern, startMs + ms) ? '#' : '.');
  putchar('\n');
}

int main() {
  press("a press of 1 s", {100, 100});
  press("a press that bounces", {1, 2, 100, 15, 2, 100});
  press("stuck for 60 s, and then a press", {6000, 100, 100, 100});
  const Light::Pattern patterns[] = {Light::SENT, Light::DELIVERED, Light::REPLY};
  watch("sent:", &patterns[0]);
  watch("delivered:", &patterns[1]);
  watch("reply:", &patterns[2]);
  watch("waiting:", nullptr);
  printf("keys:");
  for (const char *text : {"00ff10A00123456789abcdefABCDEF09", "00ff10A00123456789abcdefABCDEF0",
                           "00ff10A00123456789abcdefABCDEF090",
                           "00ff10A00123456789abcdefABCDEF0g"}) {
    uint8_t key[THINWIRE_KEY_BYTES];
    putchar(' ');
    if (!readKey(text, key)) printf("bad");
    else for (uint8_t byte : key) printf("%02x", byte);
  }
  putchar('\n');
}
