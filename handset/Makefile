# `make` builds thinwire-encode, thinwire-node and libthinwire.a in build/, with any C compiler.
# `make cortex-m4` builds measure.elf and node.elf for QEMU, with arm-none-eabi-gcc.
BUILD ?= build
CFLAGS ?= -O3
M4_CFLAGS ?= -O2
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion -Wvla
COMPILE = $(CC) -std=c99 $(WARNINGS) -Isrc $(CPPFLAGS) $(CFLAGS)

HEADERS := $(wildcard src/*.h src/thinwire/*.h src/thinwire/*/*.h)
SOURCES := $(wildcard src/thinwire/*.c src/thinwire/*/*.c)
OBJECTS := $(patsubst src/thinwire/%.c,$(BUILD)/%.o,$(SOURCES))
LIBRARY := $(BUILD)/libthinwire.a
M4 := -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16

.PHONY: all cortex-m4 clean

# thinwire-node needs POSIX.
all: $(BUILD)/thinwire-encode $(if $(filter Windows_NT,$(OS)),,$(BUILD)/thinwire-node)

$(BUILD)/thinwire-encode: tools/encode.c
$(BUILD)/thinwire-node: $(wildcard tools/node/*)
$(BUILD)/thinwire-encode $(BUILD)/thinwire-node: tools/command.c tools/command.h $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $(filter %.c,$^) $(LIBRARY) -o $@

$(BUILD)/drive $(BUILD)/pack $(BUILD)/drive_node: $(BUILD)/%: tests/%.c $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $^ -o $@

$(LIBRARY): $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: src/thinwire/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

cortex-m4:
	$(MAKE) BUILD=$(BUILD)/cortex-m4 CC=arm-none-eabi-gcc AR=arm-none-eabi-ar \
		CFLAGS="$(M4) $(M4_CFLAGS)" \
		$(patsubst %,$(BUILD)/cortex-m4/%.elf,measure node voice-1 voice-2 voice-2-node)

$(BUILD)/measure.elf $(BUILD)/node.elf: $(BUILD)/%.elf: cortex-m4/start.c cortex-m4/%.c $(LIBRARY)
	$(COMPILE) --specs=rdimon.specs -Wl,--section-start=.vectors=0,--defsym=__stack=0x20400000 \
		$^ -o $@

# The library with one codec and only what it takes from libc, whose size is its cost in flash.
$(BUILD)/voice-1.elf: INIT := thinwire_init
$(BUILD)/voice-2.elf: INIT := thinwire_init_voice_2
$(BUILD)/voice-2-node.elf: INIT := thinwire_init_voice_2 thinwire_node_init thinwire_kiss_init
$(BUILD)/voice-%.elf: $(LIBRARY)
	$(COMPILE) -nostartfiles -Wl,--entry=$(firstword $(INIT)) $(INIT:%=-u %) $^ -o $@

clean:
	rm -rf $(BUILD)
