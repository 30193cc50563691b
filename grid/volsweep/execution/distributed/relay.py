"""The process that is Ray's driver. It starts or joins Ray, and passes tasks and results along unopened."""

import logging
import os
import queue
import shutil
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from volsweep.execution.distributed.request import ATTEMPTS, Request, host_and_port
from volsweep.foundation.child import Channel, kill_session
from volsweep.foundation.errors import InputError, SweepError
from volsweep.foundation.imports import as_if_not_installed
from volsweep.foundation.memory import collect_rarely

_OBJECT_STORE_BYTES = 2**30
_UNUSED_SERVICES = ("start_monitor", "start_log_monitor", "start_api_server")
"""An autoscaler, a reader of logs and a server for usage statistics: a second of CPU each."""
_NEVER_RELAYED = ("pydantic", "pyarrow", "starlette")
"""Ray imports these to register their serializers on its first object, and every worker waits for that."""


def main() -> None:
    collect_rarely()
    channel = Channel.to_parent()
    first = channel.receive()
    if first is None:
        return
    (request,) = first
    events: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
    listener = threading.Thread(target=_listen, args=(channel, events.put, request))
    listener.start()
    try:
        _join(request) if request.address else _start(request)
        from volsweep.execution.distributed.dispatch import Dispatcher

        Dispatcher(request, events, channel.send).serve()
    except InputError as error:
        channel.send("refused", str(error))
    except SweepError as error:
        channel.send("failed", str(error))
    except Exception as error:
        channel.send("failed", f"Ray failed: {error}")
    listener.join()


def _listen(channel: Channel, post: Callable[[tuple[Any, ...]], None], request: Request) -> NoReturn:
    """Whatever the other threads are waiting for, the end of the driver is the end of this session."""
    while (message := channel.receive()) is not None:
        post(message)
    try:
        kill_session(os.getpid())
        if request.home:
            shutil.rmtree(request.home, ignore_errors=True)
    finally:
        os.killpg(0, signal.SIGKILL)
    raise SystemExit


def _start(request: Request) -> None:
    import ray

    for service in _UNUSED_SERVICES:  # ray.init has no switch for them
        setattr(ray._private.node.Node, service, lambda *_, **__: None)
    # Where Ray's dashboard is installed, its agent would take a second to load it. This starts it as if it were not.
    setattr(ray._private.utils, "get_dashboard_dependency_error", ImportError)  # noqa: B010
    _notice_the_node_sooner(ray)
    ray.init(
        address="local",
        include_dashboard=False,
        num_cpus=request.workers,
        num_gpus=request.local_gpus,
        object_store_memory=_object_store_bytes(),
        log_to_driver=False,
        logging_level=logging.ERROR,
        _temp_dir=request.home,
    )
    with as_if_not_installed(*_NEVER_RELAYED):
        ray.put(None)


def _notice_the_node_sooner(ray: Any) -> None:
    """ray.init looks for its new node once a second, with every core idle meanwhile. This looks ten times as often."""
    if start := getattr(ray._private.node.Node, "start_ray_processes", None):

        def start_and_wait(node: Any) -> None:
            start(node)
            with suppress(Exception):  # Ray's own wait follows, and says what is wrong
                ray._private.services.wait_for_node(node.gcs_address, node.plasma_store_socket_name, timeout=10)

        ray._private.node.Node.start_ray_processes = start_and_wait


def _object_store_bytes() -> int:
    import psutil

    return min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 5)


def _join(request: Request) -> None:
    # Ray itself would go on trying for minutes.
    if place := host_and_port(str(request.address)):
        try:
            socket.create_connection(place, timeout=10).close()
        except OSError as error:
            raise InputError(f"launcher.address: nothing answers at {request.address}: {error}.") from None
    import ray

    try:
        _connect(ray, str(request.address))
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"launcher.token_file: the cluster at {request.address} wants its token, and none or another was given. "
            "Name the file that holds it, or set RAY_AUTH_TOKEN."
        ) from None
    except (ConnectionError, RuntimeError) as error:
        raise InputError(f"launcher.address: cannot join {request.address}: {' '.join(str(error).split())}") from None


def _connect(ray: Any, address: str) -> None:
    """The server that Ray Client forks for a session now and then dies at birth (Ray's issue 63202)."""
    for left in reversed(range(ATTEMPTS)):
        try:
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
            return
        except ConnectionAbortedError:
            if not left:
                raise
            ray.shutdown()
