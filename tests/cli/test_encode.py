import pytest

from tests.support.commands import thinwire
from tests.support.speech import say, write_wav
from thinwire import load
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import InputError


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_wav(tmp_path_factory.mktemp("encode") / "speech.wav", say("four two seven"))


@pytest.fixture(scope="module")
def encoded(recording):
    path = recording.with_name("misnamed.wav")
    done = thinwire("encode", recording, "-o", path, "--graph", "thesis")
    assert done.stderr.startswith(f"wrote {path.stat().st_size} bytes for ")
    return path


@pytest.mark.parametrize("settings", [{}, {"channel.loss": 0.2, "channel.ber": 0.01}])
def test_a_file_gives_the_results_of_its_recording_whatever_its_name(recording, encoded, settings):
    graph = load("thesis", settings=settings)
    assert len(expected := graph.recognize(recording)) == 3
    assert graph.recognize(encoded) == expected


def test_a_file_can_come_through_a_pipe(recording, encoded):
    done = thinwire("recognize", "-", "--graph", "thesis", stdin=encoded.read_bytes())
    assert done.stdout.split() == [result.text for result in load("thesis").recognize(recording)]


def test_the_recording_is_not_overwritten(recording):
    before = recording.read_bytes()
    done = thinwire("encode", recording, "-o", recording, "--graph", "thesis", status=1)
    assert "it is one of the inputs" in done.stderr
    assert recording.read_bytes() == before


def test_another_codebook_and_a_graph_without_one_are_refused(encoded):
    with pytest.raises(InputError, match=r"misnamed\.wav: encoded with the codec custom-"):
        open_input(load_plan("thesis", settings={"vq_encoder.quantize": False}), encoded)
    with pytest.raises(InputError, match=r"misnamed\.wav: mfcc makes no codes"):
        open_input(load_plan("mfcc"), encoded)


def test_without_a_packetizer_the_codes_are_still_taken_before_the_channel():
    settings = {"packetizer.enabled": False, "depacketizer.enabled": False}
    assert load_plan("thesis", settings=settings).encoder == "vq_encoder"
