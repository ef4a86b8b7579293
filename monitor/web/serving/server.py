"""The whole service in one process: its workers, and the HTTP server in a thread."""

import queue
import signal
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import structlog
import uvicorn

from monitor.config import Config
from monitor.config.http import HttpSettings
from monitor.errors import InputError
from monitor.service import logs
from monitor.service.process.runner import Runner
from monitor.service.process.system import tell_systemd
from monitor.service.runtime import Runtime
from monitor.web.serving.app import create_app
from monitor.web.serving.connections import Server, noting_waits

log = structlog.get_logger()

SHUTDOWN_SECONDS = 10
TLS_1_2_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"


@dataclass(frozen=True)
class Running:
    runner: Runner
    url: str
    web: threading.Thread
    tls: ssl.SSLContext | None


@contextmanager
def running(runtime: Runtime) -> Iterator[Running]:
    """Serve until the block ends. Requests are taken only once the watches are registered."""
    http = runtime.config.settings.http
    runner = Runner(runtime)
    server = Server(_server_config(runner, http))
    with _bind(http) as listener:
        web = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        try:
            runner.start()
            web.start()
            while web.is_alive() and not server.started:
                time.sleep(0.01)
            host = http.listen.rpartition(":")[0]
            url = f"{'https' if http.tls else 'http'}://{host}:{listener.getsockname()[1]}"
            log.info("service started", url=url, watches=len(runtime.config.watches))
            tell_systemd("READY=1")
            yield Running(runner, url, web, server.config.ssl)
        finally:
            tell_systemd("STOPPING=1")
            runtime.stopping.set()
            server.should_exit = True
            runner.stop()
            if web.is_alive():
                web.join(SHUTDOWN_SECONDS)
            log.info("service stopped")


def attend(service: Running, caught: "queue.SimpleQueue[int]") -> None:
    """Keep the service going until it is told to stop, and reload its config on SIGHUP."""
    while service.web.is_alive():
        try:
            number = caught.get(timeout=1)
        except queue.Empty:
            service.runner.supervise()
            continue
        if number != signal.SIGHUP:
            return
        reload(service)
    raise OSError("The HTTP server has stopped.")


def reload(service: Running) -> None:
    """Read the config again, and with it the secret files and a renewed certificate."""

    def renew_certificate(config: Config) -> None:
        _load_certificate(config.settings.http)  # a failure would spoil the context in use
        _load_certificate(config.settings.http, service.tls)

    runtime = service.runner.runtime
    if service.runner.reload(renew_certificate):
        logs.configure(runtime.config.settings.log, runtime.hide)


def _server_config(runner: Runner, http: HttpSettings) -> uvicorn.Config:
    _load_certificate(http)
    config = uvicorn.Config(
        noting_waits(create_app(runner)),
        loop="asyncio",
        ws="none",
        log_config=None,
        access_log=False,
        lifespan="off",
        proxy_headers=False,  # `http.proxy` trusts the address that really connected
        server_header=False,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        ssl_certfile=http.tls.certificate if http.tls else None,
        ssl_keyfile=http.tls.key if http.tls else None,
        ssl_ciphers=TLS_1_2_CIPHERS,
    )
    config.load()
    return config


def _load_certificate(http: HttpSettings, context: ssl.SSLContext | None = None) -> None:
    """Load the TLS certificate into `context`, or with none only check that it loads."""
    if http.tls is None:
        return
    context = context or ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(http.tls.certificate, http.tls.key, password="")
    except OSError as error:
        raise InputError(
            f"The certificate and key of `http.tls` cannot be loaded: {error}.",
            "Give two readable PEM files that belong together, and have no passphrase.",
        ) from None


def _bind(http: HttpSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        listener = socket.create_server((http.host, http.port), family=family, backlog=2048)
    except OSError as error:
        raise OSError(
            f"Cannot listen on {http.listen}: {error.strerror}. Choose another `http.listen`."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
