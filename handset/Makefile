# `make` builds build/thinwire-encode and build/libthinwire.a. It needs only a C compiler.
# `make cortex-m4` builds build/cortex-m4/measure.elf for QEMU, with arm-none-eabi-gcc.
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

.PHONY: cortex-m4 clean

$(BUILD)/thinwire-encode: tools/encode.c $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $^ -o $@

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
		CFLAGS="$(M4) $(M4_CFLAGS)" $(addprefix $(BUILD)/cortex-m4/,measure.elf voice-1.elf voice-2.elf)

$(BUILD)/measure.elf: cortex-m4/start.c cortex-m4/measure.c $(LIBRARY)
	$(COMPILE) --specs=rdimon.specs -Wl,--section-start=.vectors=0,--defsym=__stack=0x20400000 \
		$^ -o $@

# The library with one codec and only what it takes from libc, whose size is its cost in flash.
$(BUILD)/voice-1.elf: INIT := thinwire_init
$(BUILD)/voice-2.elf: INIT := thinwire_init_voice_2
$(BUILD)/voice-%.elf: $(LIBRARY)
	$(COMPILE) -nostartfiles -Wl,--entry=$(INIT),--undefined=$(INIT) $^ -o $@

clean:
	rm -rf $(BUILD)
