"""A TCP proxy on loopback, which can split the network for chosen processes."""

import asyncio
import contextlib
import threading

import psutil

from deploy.kafka.broker import free_port


class Link:
    """One connection through the proxy."""

    def __init__(self, client):
        self.writers = [client]
        self.client_port = client.get_extra_info("peername")[1]
        self.is_open = asyncio.Event()

    def cut(self):
        for writer in self.writers:
            writer.transport.abort()
        self.is_open.set()


class Proxy:
    """Passes connections from its `port` to the loopback port `target`, which may be changed.

    In a split nothing is refused or reset: bytes just stop arriving. Both ends still get TCP's
    acknowledgements, as behind a load balancer, so only a timeout of their own can save them.
    """

    def __init__(self, target=None):
        self.port, self.target = free_port(), target
        self.address = f"127.0.0.1:{self.port}"
        self._links, self._held, self._apart = set(), set(), set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def split(self, pid):
        """Holds up the connections that this process has, and those that it makes."""

        async def hold():
            self._apart.add(pid)
            ports = _ports_of([pid])
            for link in self._links:
                if link.client_port in ports:
                    link.is_open.clear()
                    self._held.add(link)

        self._run(hold())

    def heal(self, how="resume"):
        """New connections work again. Those held up `resume`, are `cut`, or stay `dead`."""

        async def release():
            for link in self._held:
                {"resume": link.is_open.set, "cut": link.cut, "dead": lambda: None}[how]()
            self._held, self._apart = set(), set()

        self._run(release())

    async def _serve(self, reader, writer):
        link = Link(writer)
        self._links.add(link)
        if link.client_port in _ports_of(self._apart):
            self._held.add(link)
        else:
            link.is_open.set()
        try:
            await link.is_open.wait()
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
            link.writers.append(far_writer)
            await asyncio.gather(_pump(link, reader, far_writer), _pump(link, far_reader, writer))
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            link.cut()
            self._links.discard(link)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def __enter__(self):
        self._thread.start()
        self._server = self._run(asyncio.start_server(self._serve, "127.0.0.1", self.port))
        return self

    def __exit__(self, *_):
        async def end():
            self._server.close()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self._run(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _pump(link, reader, writer):
    with contextlib.suppress(OSError):
        while data := await reader.read(2**18):
            await link.is_open.wait()
            if writer.is_closing():
                break
            writer.write(data)
            await writer.drain()
    await link.is_open.wait()  # nor does the end of a connection cross a split
    writer.close()


def _ports_of(pids):
    ports = set()
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            ports |= {found.laddr.port for found in psutil.Process(pid).net_connections("tcp4")}
    return ports
