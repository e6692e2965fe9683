"""What a handset says of its graph in a hello, and whether a server's graph can read that."""

from contextlib import suppress

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.loading.codec_files import CodecFile, shipped_codecs
from thinwire.graphs.loading.codec_registry import UnnamedCodec
from thinwire.graphs.loading.old_formats import upgrade_hello
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.errors import GraphError, LinkError, ModelError
from thinwire.stages.messages import Format
from thinwire.transports.session.description import check_description, describe
from thinwire.transports.session.wire import WIRE_VERSION, Hello, printable


def hello_for(plan: Plan, source: Format, cut: str) -> Hello:
    """What opens a stream of this stage's output."""
    description = describe(plan.format_of(cut, source))
    # After a resampler, the recording's own rate is of no concern to the other end.
    resampled = description == describe(plan.format_of(cut))
    rate_hz = (TELEPHONE_AUDIO if resampled else source).rate_hz
    return Hello(WIRE_VERSION, description, source_hz=rate_hz, codec=_codec_at(plan, cut))


def codec_of(hello: Hello) -> CodecFile | UnnamedCodec | None:
    """The shipped codec that a handset uses, if it is one."""
    name = upgrade_hello(hello, "", same_codebook=False).codec
    unnamed = {f"custom-{codec.tag.hex()}": codec for codec in codec_registry.UNNAMED_CODECS}
    return shipped_codecs().get(name) or unnamed.get(name)


def plan_for(hello: Hello, plan: Plan, cut: str) -> Plan:
    """The plan at the handset's bit rate, or an error that says what does not fit."""
    sent, ours = hello.description, _codec_at(plan, cut)
    same_codebook = sent.get("codebook") == describe(plan.format_of(cut)).get("codebook")
    theirs = printable(upgrade_hello(hello, ours, same_codebook).codec, 40)
    if ours and theirs and theirs != ours:
        shared = same_codebook and "codebook" in sent
        alike = " (the same codebook, with other settings)" if shared else ""
        raise LinkError(
            f"the handset uses the codec {theirs}{alike}, but the server reads {ours}; "
            "give both the same --graph, --model and --set"
        )
    if ours and same_codebook:
        # If no rate fits, the check below names what differs.
        with suppress(GraphError, KeyError, TypeError, ValueError):
            plan = plan.at_bit_rate(sum(sent["bits"]) * float(sent["codes_hz"]))
    check_description(sent, plan.format_of(cut, Format("audio", hello.source_hz)))
    return plan


def _codec_at(plan: Plan, cut: str) -> str:
    """The name of the codec whose codes cross here, if any do."""
    with suppress(GraphError, ModelError):
        if plan.format_of(cut).kind in ("codes", "packets"):
            return plan.codec.name
    return ""
