"""The C library under the address and undefined-behaviour sanitisers, and for a Cortex-M4F."""

import pytest

from benchmarks.c_library.builds import build, messages_in, output_of
from tests.support.c_handset import STRICT
from tests.support.c_node import driven


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    """The matrix product is not instrumented, as it would take nine tenths of the time."""
    folder = tmp_path_factory.mktemp("sanitised")
    build(folder, "matrix.o")
    return build(folder, "drive", CFLAGS=STRICT)


@pytest.fixture(scope="session")
def node_program(driver):
    return build(driver.parent, "drive_node", CFLAGS=STRICT)


@pytest.fixture(scope="session")
def node_command(driver):
    return build(driver.parent, "thinwire-node", CFLAGS=STRICT)


@pytest.fixture(scope="session")
def arm_build(tmp_path_factory):
    return build(tmp_path_factory.mktemp("arm"), "cortex-m4")


@pytest.fixture
def node_driver(node_program):
    with driven(node_program) as node_driver:
        yield node_driver


@pytest.fixture
def from_c(driver, tmp_path):
    def run(
        *raws, hands_free=True, codec="voice-1", bit_rate=400, mtu=51, chunk=320, program=driver
    ):
        paths = [tmp_path / f"{n}.raw" for n in range(len(raws))]
        for path, raw in zip(paths, raws, strict=True):
            path.write_bytes(raw)
        settings = codec, "hands-free" if hands_free else "button", bit_rate, mtu, chunk
        return messages_in(output_of(program, *map(str, settings), *paths))

    return run
