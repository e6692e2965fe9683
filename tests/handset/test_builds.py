"""The C handset as it is built and used: by make, by CMake, and for a Cortex-M4F."""

import json
import re
import select
import shutil
import subprocess
import sys
import tomllib

import pytest

from benchmarks.c_library.accuracy import GRAPHS
from benchmarks.c_library.builds import HANDSET, build, emulate, messages_in, output_of
from benchmarks.c_library.node import REPLY, emulate_node
from tests.support.c_handset import SPEECH, assert_agree, from_python, hush, lengths, scene, talk
from tests.support.commands import thinwire
from tests.support.speech import ROOT
from thinwire.cli.demonstration import SENTENCE, SENTENCE_CLIP

RAW = scene(hush(0.5), SPEECH, hush(1))
FLASH_BYTES = {"voice-1": 350_000, "voice-2": 450_000}
# Of the 48 kB that voice-2 may take, three are kept for a link layer.
RAM_BYTES = {"voice-1": 40_000, "voice-2": 45_000}


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    """Built from a copy of the folder alone."""
    folder = tmp_path_factory.mktemp("alone") / "handset"
    shutil.copytree(HANDSET, folder, ignore=shutil.ignore_patterns("build", "*.py"))
    output_of("make", "-C", folder, "CPPFLAGS=-Werror")
    return folder / "build" / "thinwire-encode"


@pytest.fixture(scope="module")
def emulated(arm_build):
    return {codec: emulate(arm_build, RAW, codec) for codec in GRAPHS}


def test_the_generated_sources_are_fresh(tmp_path):
    output_of(sys.executable, HANDSET / "tools" / "generate.py", tmp_path)
    for name in ("weights.c", "tables.c", "voice_2/model.c"):
        fresh = (tmp_path / name).read_text() == (HANDSET / "src" / "thinwire" / name).read_text()
        assert fresh, f"{name} is stale; run make handset-weights"


@pytest.mark.parametrize(
    ("flags", "options"),
    [([], {}), (["--mtu", "11", "--bit-rate=600"], {"mtu": 11, "bit_rate": 600})],
)
def test_the_command_sends_what_python_sends(encoder, flags, options):
    ours, theirs = messages_in(output_of(encoder, *flags, data=RAW)), from_python(RAW, **options)
    assert_agree(ours, theirs)
    assert list(map(len, ours)) == list(map(len, theirs))


def test_the_command_can_send_voice_2_and_fill(encoder):
    flags = "--codec=voice-2", "--bit-rate", "300", "--mtu", "500", "--fill"
    ours = messages_in(output_of(encoder, *flags, data=RAW))
    assert_agree(ours, from_python(RAW, codec="voice-2", bit_rate=300, mtu=500, fill=True))


def test_an_utterance_is_printed_while_the_input_is_still_open(encoder):
    expected = output_of(encoder, "--mtu", "500", data=RAW)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([encoder, "--mtu", "500"], **pipes) as child:
        child.stdin.write(RAW)
        child.stdin.flush()
        assert select.select([child.stdout], [], [], 60)[0]
        assert child.stdout.readline() == expected


@pytest.mark.parametrize(
    ("flags", "data", "status", "complaint"),
    [
        (["--mtu", "10"], b"", 2, "--mtu should be at least 11, not 10"),
        (["--mtu", "-51"], b"", 2, "--mtu needs a whole number, not '-51'"),
        (["--mtu=51x"], b"", 2, "--mtu needs a whole number, not '51x'"),
        (["--mtu"], b"", 2, "--mtu needs a number"),
        (["--bit-rate", "500"], b"", 2, "should be 200, 400, 600 or 800, not 500"),
        (["--codec", "voice-3"], b"", 2, "should be voice-1 or voice-2, not 'voice-3'"),
        (["--codec"], b"", 2, "--codec needs a name"),
        (["--codec=voice-2", "--mtu=21"], b"", 2, "at least 22 for voice-2, not 21; voice-1"),
        (["--codec=voice-2", "--bit-rate=250"], b"", 2, "in steps of 100, not 250"),
        (["--fill"], b"", 2, "--fill needs --codec voice-2"),
        (["speech.raw"], b"", 2, "no option 'speech.raw'"),
        ([], SENTENCE_CLIP.read_bytes()[:999], 1, "an audio file, not raw samples"),
        ([], bytes(641), 0, "ends in the middle of a sample"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(encoder, flags, data, status, complaint):
    done = subprocess.run([encoder, *flags], input=data, capture_output=True)
    assert (done.returncode, done.stdout) == (status, b"")
    assert complaint in done.stderr.decode()


@pytest.mark.parametrize("codec", GRAPHS)
def test_the_dsp_instructions_give_the_hosts_bytes(encoder, emulated, codec):
    assert emulated[codec].messages == messages_in(output_of(encoder, "--codec", codec, data=RAW))


def instructions_per_s(run):
    (frames,) = lengths(run.messages)
    return run.instructions / (frames / 25)


@pytest.mark.parametrize("codec", GRAPHS)
def test_the_cortex_m4_is_within_its_budget(emulated, codec):
    run = emulated[codec]
    assert 7e6 / 2 < instructions_per_s(run) <= 32e6  # An SMLAD makes two products.
    # One codec's weights are most of its budget, so this also shows that the other is left out.
    assert 0.8 * FLASH_BYTES[codec] < run.flash_bytes <= FLASH_BYTES[codec]
    assert run.state_bytes + run.stack_bytes <= RAM_BYTES[codec]
    assert run.global_bytes == 0


def test_filling_from_the_lowest_rate_is_within_the_budget_too(arm_build):
    run = emulate(arm_build, RAW, "voice-2", bit_rate=200, mtu=512, fill=True)
    assert instructions_per_s(run) <= 32e6


def without_weights(folder, arm_build):
    """A folder to build in. The weights hold no code, and are slow to compile."""
    (folder / "cortex-m4" / "voice_2").mkdir(parents=True)
    for name in ("weights.o", "voice_2/model.o"):
        shutil.copy(arm_build / name, folder / "cortex-m4" / name)
    return folder


def test_plain_c_gives_the_same_bytes_as_the_dsp_instructions(arm_build, emulated, tmp_path):
    built = build(without_weights(tmp_path, arm_build), "cortex-m4", CPPFLAGS="-DTHINWIRE_PORTABLE")
    for codec, tuned in emulated.items():
        plain = emulate(built, RAW, codec)
        assert plain.messages == tuned.messages
        assert plain.instructions > tuned.instructions


def test_a_whole_node_is_within_its_budget(arm_build, emulated):
    node = emulate_node(arm_build, RAW)
    assert 2000 < node.flash_bytes - emulated["voice-2"].flash_bytes <= 12_000
    assert node.state_bytes + node.stack_bytes <= 48_000
    assert node.global_bytes == 0


@pytest.mark.parametrize(
    "compiler",
    [
        "riscv64-unknown-elf-gcc --specs=picolibc.specs -march=rv32imafc -mabi=ilp32f",
        "xtensa-lx106-elf-gcc",
    ],
    ids=["risc-v", "xtensa"],
)
def test_other_processors_compile_it_and_it_needs_almost_no_libc(tmp_path, compiler):
    library = build(tmp_path, "libthinwire.a", CC=compiler, CFLAGS="-Os")
    symbols = output_of(compiler.split()[0].replace("gcc", "nm"), library).decode()
    # The compiler's own helpers for arithmetic begin with two underscores.
    needed = set(re.findall(r" U (?!thinwire_|__)(\w+)", symbols))
    assert needed == {"memcpy", "memmove", "memset"}


@pytest.mark.parametrize("level", ["-O0", "-Og", "-O1", "-O2", "-Os", "-O3", "-Ofast"])
def test_the_stack_stays_under_2_kb(arm_build, tmp_path, level):
    built = build(without_weights(tmp_path, arm_build), "cortex-m4", M4_CFLAGS=level)
    raw = scene(talk(0.6))
    for run in emulate(built, raw, mtu=11), emulate(built, raw, "voice-2", 700, 22, fill=True):
        assert len(run.messages) > 1
        assert 512 < run.stack_bytes < 2000  # A message is built on the stack.
    node = emulate_node(built, raw)
    assert node.lines == ["sent", "delivered", f"reply: {REPLY}"]
    assert 512 < node.stack_bytes < 2000


@pytest.mark.parametrize("language", ["c", "c++"])
def test_a_program_for_voice_1_alone_builds_without_warnings(encoder, tmp_path, language):
    handset, program = encoder.parents[1], tmp_path / "program"
    warnings = "-Wall", "-Wextra", "-Wpedantic", "-Wswitch-enum", "-Wconversion", "-Werror"
    source = "-x", language, handset / "tests" / "voice_1_only.c", "-x", "none"
    # These are the objects of src/thinwire/*.c, which is what such a program's build lists.
    objects = encoder.parent.glob("*.o")
    output_of("cc", *warnings, "-I", handset / "src", *source, *objects, "-o", program)
    assert output_of(program, data=RAW) == output_of(encoder, data=RAW)
    assert program.stat().st_size < 450_000


def test_the_cortex_m4s_messages_become_words(emulated):
    lines = "".join(f"{message.hex()}\n" for message in emulated["voice-1"].messages)
    heard = thinwire("recognize", "-", stdin=lines.encode()).stdout
    assert re.findall(r"\w+", heard.lower()) == re.findall(r"\w+", SENTENCE.lower())


def test_a_cpp_project_finds_the_library_that_cmake_installed(tmp_path):
    prefix, user = tmp_path / "prefix", tmp_path / "user"
    user.mkdir()
    (user / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.21)\nproject(user CXX)\nfind_package(thinwire REQUIRED)\n"
        "add_executable(user main.cpp)\ntarget_link_libraries(user thinwire::thinwire)\n"
    )
    (user / "main.cpp").write_text(
        "#include <thinwire.h>\n#include <thinwire_kiss.h>\n#include <thinwire_node.h>\n"
        "thinwire_handset handset;\nthinwire_config config = {400, 51};\n"
        "thinwire_node node;\nint waiting = thinwire_node_waiting(&node);\n"
        "thinwire_kiss kiss;\nbool is_ready = thinwire_kiss_init(&kiss, NULL, NULL);\n"
        "int main() { return thinwire_init(&handset, &config) != THINWIRE_NO_SEND; }\n"
    )
    for source, built in (HANDSET, tmp_path / "library"), (user, user):
        settings = f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DCMAKE_BUILD_TYPE=Debug"
        output_of("cmake", "-S", source, "-B", built, *settings)
        output_of("cmake", "--build", built)
        output_of("cmake", "--install", built)
    output_of(user / "user")
    assert output_of(prefix / "bin/thinwire-node", "--help").startswith(b"usage: thinwire-node")
    assert_agree(messages_in(output_of(prefix / "bin/thinwire-encode", data=RAW)), from_python(RAW))


def test_every_package_has_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert json.loads((HANDSET / "library.json").read_text())["version"] == version
    assert f"\nversion={version}\n" in (HANDSET / "library.properties").read_text()
    assert f"thinwire VERSION {version} " in (HANDSET / "CMakeLists.txt").read_text()
