// A stand-in for a board, with only what the sketches use. board.cpp says how a test works it.
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { LOW, HIGH };
enum { INPUT, OUTPUT, INPUT_PULLUP };

void setup();
void loop();
uint32_t millis();
void delay(uint32_t ms);
void pinMode(int pin, int mode);
int digitalRead(int pin);
void digitalWrite(int pin, int level);
void randomSeed(unsigned long seed);
long random(long least, long limit);
#define constrain(x, least, most) ((x) < (least) ? (least) : (x) > (most) ? (most) : (x))

struct SerialPort {
#if defined(ARDUINO_ARCH_ESP32)
  void setRxBufferSize(size_t) {}
#endif
  void begin(unsigned long) {}
  int available();
  int read();
  void write(const uint8_t *bytes, size_t size);
  void write(uint8_t byte) { write(&byte, 1); }
  void print(const char *text);
  void println(const char *text);
};
extern SerialPort Serial;
