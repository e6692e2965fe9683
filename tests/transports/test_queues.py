from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from thinwire.stages.messages import Start
from thinwire.transports.queues import BoundedQueue, BrokenOff


def test_a_full_queue_holds_the_writer_until_the_reader_takes():
    queue = BoundedQueue(max_bursts=1)
    queue.put([Start(1), Start(2)])
    with ThreadPoolExecutor() as pool:
        writer = pool.submit(queue.put, [Start(3)])
        assert not wait([writer], 0.1).done
        assert queue.take(60) == [Start(1), Start(2)]
        assert queue.take(60) == [Start(3)]


def test_closing_frees_the_writer_and_leaves_the_reader_what_was_put():
    queue = BoundedQueue(max_bursts=1)
    queue.put([Start()])
    with ThreadPoolExecutor() as pool:
        writer = pool.submit(queue.put, [Start(1)])
        queue.close()
        assert isinstance(writer.exception(60), BrokenOff)
    assert queue.take(0) == [Start()]
    with pytest.raises(BrokenOff):
        queue.take(60)
