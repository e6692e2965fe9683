"""Running the channels of one input side by side, each through a pipeline of its own."""

from collections.abc import Callable

from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.stages.messages import Block, Message


class ChannelPipelines:
    """Takes audio blocks of shape (samples, channels), and messages that all channels share."""

    def __init__(self, make_pipeline: Callable[[], Pipeline]) -> None:
        self._make_pipeline = make_pipeline
        self._pipelines: list[Pipeline] = []
        self._early: list[Message] = []

    def push(self, message: Message) -> list[tuple[int, Message]]:
        """The output of every channel, each message with its channel's number from 1."""
        if isinstance(message, Block) and not self._pipelines:
            self._pipelines = [self._make_pipeline() for _ in message.data.T]
        if not self._pipelines:  # Only the first block tells how many channels there are.
            self._early.append(message)
            return []
        output: list[tuple[int, Message]] = []
        for index, pipeline in enumerate(self._pipelines):
            own = Block(message.data[:, index].copy()) if isinstance(message, Block) else message
            output += ((index + 1, item) for item in pipeline.push(*self._early, own))
        self._early = []
        return output
