"""The C handset as it is built and used: by make, by CMake, and for a Cortex-M4F."""

import json
import re
import select
import shutil
import subprocess
import sys
import tomllib

import pytest

from benchmarks.c_library.builds import HANDSET, build, emulate, messages_in, output_of
from tests.support.c_handset import SPEECH, assert_agree, from_python, hush, lengths, scene
from tests.support.commands import thinwire
from tests.support.speech import ROOT
from thinwire.cli.demonstration import SENTENCE, SENTENCE_CLIP

RAW = scene(hush(0.5), SPEECH, hush(1))


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    """Built from a copy of the folder alone."""
    folder = tmp_path_factory.mktemp("alone") / "handset"
    shutil.copytree(HANDSET, folder, ignore=shutil.ignore_patterns("build", "*.py"))
    output_of("make", "-C", folder, "CPPFLAGS=-Werror")
    return folder / "build" / "thinwire-encode"


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    return emulate(build(tmp_path_factory.mktemp("arm"), "cortex-m4"), RAW)


def test_the_generated_sources_are_fresh(tmp_path):
    output_of(sys.executable, HANDSET / "tools" / "generate.py", tmp_path)
    for name in ("weights.c", "tables.c"):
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


def test_the_dsp_instructions_give_the_hosts_bytes(encoder, emulated):
    assert emulated.messages == messages_in(output_of(encoder, data=RAW))


def test_the_cortex_m4_is_within_its_budget(emulated):
    (frames,) = lengths(emulated.messages)
    assert 7e6 / 2 < emulated.instructions / (frames / 25) <= 32e6  # An SMLAD makes two products.
    assert emulated.flash_bytes <= 350_000
    assert emulated.state_bytes + emulated.stack_bytes <= 40_000
    assert emulated.global_bytes == 0


def test_the_cortex_m4s_messages_become_words(emulated):
    lines = "".join(f"{message.hex()}\n" for message in emulated.messages)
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
        "#include <thinwire.h>\nthinwire_handset handset;\nthinwire_config config = {400, 51};\n"
        "int main() { return thinwire_init(&handset, &config) != THINWIRE_NO_SEND; }\n"
    )
    for source, built in (HANDSET, tmp_path / "library"), (user, user):
        settings = f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DCMAKE_BUILD_TYPE=Debug"
        output_of("cmake", "-S", source, "-B", built, *settings)
        output_of("cmake", "--build", built)
        output_of("cmake", "--install", built)
    output_of(user / "user")
    assert_agree(messages_in(output_of(prefix / "bin/thinwire-encode", data=RAW)), from_python(RAW))


def test_every_package_has_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert json.loads((HANDSET / "library.json").read_text())["version"] == version
    assert f"\nversion={version}\n" in (HANDSET / "library.properties").read_text()
    assert f"thinwire VERSION {version} " in (HANDSET / "CMakeLists.txt").read_text()
