// The stand-in's clock, pins, serial port and flash memory.
//
// The serial port is standard input and output, and standard error traces what the board does. The
// flash memory is files in the current folder, so it outlasts the process. With a file named
// `worn-out` there, it takes no writes. radio.cpp and microphone.cpp name more such files.
#include "board.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "Arduino.h"
#include "Preferences.h"
#include "flash/flash_nrf5x.h"

SerialPort Serial;
static int modes[64], levels[64];

void trace(const std::string &line) { fprintf(stderr, "%s\n", line.c_str()); }

bool exists(const char *file) { return access(file, F_OK) == 0; }

std::string contents(const std::string &file) {
  std::string bytes;
  if (FILE *opened = fopen(file.c_str(), "rb")) {
    for (int byte; (byte = getc(opened)) != EOF;) bytes += static_cast<char>(byte);
    fclose(opened);
  }
  return bytes;
}

static bool store(const std::string &file, const void *bytes, size_t size) {
  if (exists("worn-out")) return false;
  FILE *opened = fopen(file.c_str(), "wb");
  fwrite(bytes, 1, size, opened);
  fclose(opened);
  trace("saved " + file);
  return true;
}

// The clock wraps round three seconds after the start, as a real one does after 49 days.
uint32_t millis() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  const int64_t ms = now.tv_sec * 1000 + now.tv_nsec / 1000000;
  static const int64_t wrapsAtMs = ms + 3000;
  return static_cast<uint32_t>(ms - wrapsAtMs);
}

// It sleeps a little too long, so that a sketch that polls costs the tests less time.
void delay(uint32_t ms) { usleep(1000 * (ms + 3)); }

void randomSeed(unsigned long seed) { srand(static_cast<unsigned>(seed)); }

long random(long least, long limit) { return least + rand() % (limit - least); }

void pinMode(int pin, int mode) { modes[pin] = mode; }

int digitalRead(int pin) {
  if (pin == WIRING.dio1) return radioRaisesDio1();
  return modes[pin] == INPUT_PULLUP && !(pin == WIRING.button && isSpeaking());
}

void digitalWrite(int pin, int level) {
  const bool wasHigh = isHigh(pin);
  levels[pin] = level;
  if (pin == WIRING.light && isHigh(pin) != wasHigh) trace(wasHigh ? "dark" : "lit");
}

bool isHigh(int pin) { return modes[pin] == OUTPUT && levels[pin] == HIGH; }

int SerialPort::available() {
  int count = 0;
  ioctl(STDIN_FILENO, FIONREAD, &count);
  return count;
}

int SerialPort::read() {
  uint8_t byte;
  return available() && ::read(STDIN_FILENO, &byte, 1) == 1 ? byte : -1;
}

void SerialPort::write(const uint8_t *bytes, size_t size) {
  fwrite(bytes, 1, size, stdout);
  fflush(stdout);
}

void SerialPort::print(const char *text) {
  write(reinterpret_cast<const uint8_t *>(text), strlen(text));
}

void SerialPort::println(const char *text) {
  print(text);
  print("\n");
}

size_t Preferences::getBytes(const char *key, void *bytes, size_t size) {
  const std::string stored = contents(std::string("flash-") + key);
  return stored.size() > size ? 0 : stored.copy(static_cast<char *>(bytes), size);
}

size_t Preferences::putBytes(const char *key, const void *bytes, size_t size) {
  return writable && store(std::string("flash-") + key, bytes, size) ? size : 0;
}

// As in the nRF52 core, a write changes a copy of its page, and a flush stores the copy.
static std::string cachedFile, cachedPage;

static std::string fileOf(uint32_t address) {
  if (address < 0xED000 || address >= 0xF4000) abort();  // Other pages hold programs.
  return "flash-" + std::to_string(address / FLASH_NRF52_PAGE_SIZE);
}

static std::string pageIn(const std::string &file) {
  std::string page = file == cachedFile ? cachedPage : contents(file);
  page.resize(FLASH_NRF52_PAGE_SIZE, '\xFF');
  return page;
}

int flash_nrf5x_read(void *bytes, uint32_t address, uint32_t size) {
  pageIn(fileOf(address)).copy(static_cast<char *>(bytes), size, address % FLASH_NRF52_PAGE_SIZE);
  return static_cast<int>(size);
}

int flash_nrf5x_write(uint32_t address, const void *bytes, uint32_t size) {
  if (fileOf(address) != cachedFile) flash_nrf5x_flush();
  cachedPage = pageIn(fileOf(address));
  cachedFile = fileOf(address);
  cachedPage.replace(address % FLASH_NRF52_PAGE_SIZE, size, static_cast<const char *>(bytes), size);
  return static_cast<int>(size);
}

void flash_nrf5x_flush() {
  if (!cachedFile.empty()) store(cachedFile, cachedPage.data(), cachedPage.size());
  cachedFile.clear();
}

int main() {
  const pid_t test = getppid();
  setup();
  while (getppid() == test) {
    runMicrophone();
    loop();
  }
}
