"""The states of one handset's session on a server, and the events that move it between them.

The server looks after every session in the same way, and its state is all that the server needs to
know: whether silence means that the handset is idle or that it waits for us, whether the session
may be cut off when the server stops, and whether it can take more input. A session never sets its
state. It reports what has happened, and `TRANSITIONS` gives the state that follows. An event that
the table does not list for a state is a bug, which ends that session and no other.

An utterance usually takes this path, with a turn of work for each batch of its packets:

    OPENING -> IDLE -> WORKING -> RECEIVING -> WORKING -> ... -> WORKING -> IDLE

If the graph has a slow stage, the session waits in RECOGNIZING while another thread runs it. If the
server writes its results somewhere, the session waits for that in RECORDING.
"""

from enum import Enum, auto


class State(Enum):
    """What a session is doing."""

    OPENING = auto()
    """The hello has come, and the welcome has not gone."""
    IDLE = auto()
    """No utterance is under way, and no answer is owed."""
    RECEIVING = auto()
    """An utterance is under way, and all that has come of it has been dealt with."""
    WORKING = auto()
    """It holds messages, and needs a turn to deal with them."""
    FULL = auto()
    """It holds so many that it must work before any more are read."""
    RECOGNIZING = auto()
    """It waits for another thread, and holds the messages that come meanwhile."""
    RECORDING = auto()
    """It waits in the same way for its results to be written, before it sends them."""
    FINISHED = auto()
    """The stream is over, and the handset has been told."""


class Event(Enum):
    """What can happen to a session."""

    WELCOME_SENT = auto()
    MESSAGES_CAME = auto()
    BACKLOG_FILLED = auto()
    BACKLOG_HAS_ROOM = auto()
    JOB_SUBMITTED = auto()
    JOB_DONE = auto()
    RECORDING_BEGAN = auto()
    RECORDED = auto()
    CAUGHT_UP = auto()
    """No message is left, in the middle of an utterance."""
    ALL_ANSWERED = auto()
    """No message is left, and every utterance has had its answer."""
    STREAM_ENDED = auto()


TRANSITIONS: dict[State, dict[Event, State]] = {
    State.OPENING: {
        Event.WELCOME_SENT: State.IDLE,
        Event.STREAM_ENDED: State.FINISHED,
    },
    State.IDLE: {
        Event.MESSAGES_CAME: State.WORKING,
        Event.STREAM_ENDED: State.FINISHED,
    },
    State.RECEIVING: {
        Event.MESSAGES_CAME: State.WORKING,
        Event.STREAM_ENDED: State.FINISHED,
    },
    State.WORKING: {
        Event.MESSAGES_CAME: State.WORKING,
        Event.BACKLOG_FILLED: State.FULL,
        Event.JOB_SUBMITTED: State.RECOGNIZING,
        Event.RECORDING_BEGAN: State.RECORDING,
        Event.CAUGHT_UP: State.RECEIVING,
        Event.ALL_ANSWERED: State.IDLE,
        Event.STREAM_ENDED: State.FINISHED,
    },
    State.FULL: {
        Event.BACKLOG_HAS_ROOM: State.WORKING,
        Event.RECORDING_BEGAN: State.RECORDING,
        Event.STREAM_ENDED: State.FINISHED,
    },
    State.RECOGNIZING: {
        Event.MESSAGES_CAME: State.RECOGNIZING,
        Event.JOB_DONE: State.WORKING,
    },
    State.RECORDING: {
        Event.MESSAGES_CAME: State.RECORDING,
        Event.BACKLOG_FILLED: State.RECORDING,
        Event.RECORDED: State.WORKING,
    },
    State.FINISHED: {},
}

AT_WORK = (State.WORKING, State.FULL, State.RECOGNIZING, State.RECORDING)
"""The handset waits for the server, so its silence does not count as idleness."""
IN_UTTERANCE = (State.RECEIVING, *AT_WORK)
"""Ending the session now would leave an utterance with no answer."""


def state_after(state: State, event: Event) -> State:
    """The state that an event leads to."""
    if (following := TRANSITIONS[state].get(event)) is None:
        raise RuntimeError(f"{event.name} cannot happen to a session that is {state.name}")
    return following
