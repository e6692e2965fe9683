# `make` builds build/thinwire-encode and build/libthinwire.a. It needs only a C compiler.
# `make cortex-m4` builds build/cortex-m4/measure.elf for QEMU, with arm-none-eabi-gcc.
BUILD ?= build
CFLAGS ?= -O3
M4_CFLAGS ?= -O2
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion -Wvla
COMPILE = $(CC) -std=c99 $(WARNINGS) -Isrc $(CPPFLAGS) $(CFLAGS)

HEADERS := $(wildcard src/*.h src/thinwire/*.h)
OBJECTS := $(patsubst src/thinwire/%.c,$(BUILD)/%.o,$(wildcard src/thinwire/*.c))
LIBRARY := $(BUILD)/libthinwire.a
M4 := -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16

.PHONY: cortex-m4 clean

$(BUILD)/thinwire-encode: tools/encode.c $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $^ -o $@

$(BUILD)/drive: tests/drive.c $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $^ -o $@

$(LIBRARY): $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: src/thinwire/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

cortex-m4:
	$(MAKE) BUILD=$(BUILD)/cortex-m4 CC=arm-none-eabi-gcc AR=arm-none-eabi-ar \
		CFLAGS="$(M4) $(M4_CFLAGS)" $(BUILD)/cortex-m4/measure.elf $(BUILD)/cortex-m4/library.elf

$(BUILD)/measure.elf: cortex-m4/start.c cortex-m4/measure.c $(LIBRARY)
	$(COMPILE) --specs=rdimon.specs -Wl,--section-start=.vectors=0,--defsym=__stack=0x20400000 \
		$^ -o $@

# The library with only what it takes from libc, whose size is its cost in flash.
$(BUILD)/library.elf: $(OBJECTS)
	$(COMPILE) -nostartfiles -Wl,--entry=thinwire_push $^ -o $@

clean:
	rm -rf $(BUILD)
