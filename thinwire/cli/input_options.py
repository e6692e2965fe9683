"""The flags that say how audio is read. They are declared once, for all commands that read it."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from thinwire.stages.io.read_options import EACH, Channel, ReadOptions

_NAMED_CHANNELS: dict[str, Channel] = {"left": 1, "right": 2, EACH: EACH}
_MICROPHONE_FLAGS = ("device", "list_devices")


def _print_devices(wanted: bool) -> None:
    if wanted:
        from thinwire.stages.io.microphone import describe_devices

        print(*describe_devices(), sep="\n")
        raise typer.Exit


def _read_options(
    rate_hz: Annotated[
        int | None,
        typer.Option(
            "--rate", metavar="HZ", min=1000, max=768_000, help="Read raw samples at this rate."
        ),
    ] = None,
    raw_format: Annotated[
        str | None,
        typer.Option(
            "--raw-format",
            metavar="NAME",
            help="Raw samples are u8, s16le, s16be, s24le, s32le, f32le, f64le, mulaw or alaw."
            "  [default: by the extension, or s16le]",
        ),
    ] = None,
    raw_channels: Annotated[
        int,
        typer.Option("--raw-channels", metavar="N", min=1, max=64, help="Channels of raw samples."),
    ] = 1,
    channel: Annotated[
        str | None,
        typer.Option(
            "--channel",
            metavar="N",
            help="Hear one channel: 1, 2 and so on, left or right. 'recognize' also takes each."
            "  [default: all, mixed]",
        ),
    ] = None,
    idle_timeout_s: Annotated[
        float | None,
        typer.Option(
            "--idle-timeout",
            metavar="SECONDS",
            min=0.5,
            help="Stop once nobody has spoken for this long.",
        ),
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            "--device", metavar="NAME", help="Use this microphone: its number or part of its name."
        ),
    ] = None,
    list_devices: Annotated[
        bool,
        typer.Option(
            "--list-devices",
            callback=_print_devices,
            is_eager=True,
            help="List the microphones and exit.",
        ),
    ] = False,
) -> ReadOptions:
    return ReadOptions(
        rate_hz,
        raw_format,
        raw_channels,
        _parse_channel(channel),
        device,
        idle_timeout_s,
        warn_of_clipping=True,
    )


def with_input_options(
    *, microphone: bool = True, each_channel: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. It receives their values as its keyword argument `options`.

    Typer has no groups of options, but it reads a command's flags from its signature.
    """
    flags = dict(inspect.signature(_read_options).parameters)
    for name in () if microphone else _MICROPHONE_FLAGS:
        del flags[name]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(*arguments: Any, **values: Any) -> None:
            options = _read_options(**{name: values.pop(name) for name in flags if name in values})
            if options.channel == EACH and not each_channel:
                why = "only 'recognize' hears each channel; give one channel's number"
                raise typer.BadParameter(why, param_hint="--channel")
            command(*arguments, options=options, **values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        parameters = [*own, *flags.values()]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parse_channel(text: str | None) -> Channel:
    if text is None:
        return None
    if text.lower() in _NAMED_CHANNELS:
        return _NAMED_CHANNELS[text.lower()]
    if text.isdecimal() and int(text):
        return int(text)
    why = f"'{text}' is not a number from 1, or left, right or each"
    raise typer.BadParameter(why, param_hint="--channel")
