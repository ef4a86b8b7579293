"""Taking connections: only so many, and none that keeps the server waiting for long.

uvicorn would take any number, and wait for ever for a first request, until the process had no
file descriptors left for its feeds, database and notifiers.
"""

import asyncio
import resource
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_CONNECTIONS = 512
IDLE_SECONDS = 30.0
GRACE_SECONDS = 1.0  # for a client to speak, before it may have to make room for another
PIECE = 2**16  # bytes of a reply, each of which shows that the client still reads


@dataclass(eq=False)
class Client:
    channel: socket.socket
    awaited_since: float = field(default_factory=time.monotonic)
    """Since when the server has waited for it to send or read. Infinite while the server works."""

    def hang_up(self) -> None:
        """End the connection. asyncio then closes the socket, even during a TLS handshake."""
        with suppress(OSError):
            self.channel.shutdown(socket.SHUT_RDWR)


class Server(uvicorn.Server):
    """A server with a cap on connections: when full, it drops the client idle the longest."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._clients: set[Client] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = min(MOST_CONNECTIONS, files // 4) if files > 0 else MOST_CONNECTIONS

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        for listener in sockets or ():
            listener.setblocking(False)
            self._start(self._accept_all(listener))

    async def on_tick(self, counter: int) -> bool:
        self._forget_closed()
        for client in self._clients:
            if time.monotonic() - client.awaited_since > IDLE_SECONDS:
                client.hang_up()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await super().shutdown(sockets)

    def _start(self, work: Any) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _accept_all(self, listener: socket.socket) -> None:
        while True:
            try:
                channel, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # the client has gone already, or the process has too many files open
                await asyncio.sleep(0.05)
                continue
            while not self._make_room():
                await asyncio.sleep(0.01)  # those behind it wait in the kernel's queue
            self._clients.add(client := Client(channel))
            self._start(self._serve_client(client))
            await asyncio.sleep(0)

    def _make_room(self) -> bool:
        if len(self._clients) >= self._most:
            self._forget_closed()
        if len(self._clients) < self._most:
            return True
        idlest = min(self._clients, key=attrgetter("awaited_since"))
        if time.monotonic() - idlest.awaited_since < GRACE_SECONDS:
            return False
        idlest.hang_up()
        self._clients.remove(idlest)
        return True

    def _forget_closed(self) -> None:
        self._clients = {client for client in self._clients if client.channel.fileno() >= 0}

    async def _serve_client(self, client: Client) -> None:
        protocol_class: Any = self.config.http_protocol_class
        protocol = protocol_class(
            config=self.config, server_state=self.server_state, app_state={"client": client}
        )
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: protocol, client.channel, ssl=self.config.ssl
            )
        except OSError:  # the handshake failed
            client.channel.close()


def noting_waits(app: ASGIApp) -> ASGIApp:
    """The app, with each `Client` told when the server is waiting for it."""

    async def noting(scope: Scope, receive: Receive, send: Send) -> None:
        client: Client = scope["state"]["client"]
        has_body = False

        async def noting_receive() -> Message:
            nonlocal has_body
            if has_body:  # the app only listens for the connection's end
                return await receive()
            client.awaited_since = time.monotonic()
            try:
                message = await receive()
            finally:
                client.awaited_since = float("inf")
            has_body = not message.get("more_body")
            return message

        async def noting_send(message: Message) -> None:
            body, more = message.get("body", b""), message.get("more_body", False)
            for start in range(0, len(body) or 1, PIECE):
                end = start + PIECE
                piece = {"body": body[start:end], "more_body": more or end < len(body)}
                client.awaited_since = time.monotonic()
                await send({**message, **piece} if body else message)
            if more or message["type"] != "http.response.body":
                client.awaited_since = float("inf")

        client.awaited_since = float("inf")
        await app(scope, noting_receive, noting_send)

    return noting
