"""A Dask scheduler or, given its address, a worker: on loopback, and with no web server.

It prints its address once it is ready.
"""

import asyncio
import sys

from distributed import Scheduler, Worker


class Headless:
    def start_http_server(self, *arguments, **options):
        """Dask opens this port even when its dashboard is off."""


class HeadlessScheduler(Headless, Scheduler):
    pass


class HeadlessWorker(Headless, Worker):
    pass


async def serve(scheduler=None):
    place = {"host": "127.0.0.1", "port": 0, "dashboard": False}
    node = (
        HeadlessWorker(scheduler, nthreads=1, **place) if scheduler else HeadlessScheduler(**place)
    )
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
