"""Holding Ctrl-C back until it is safe to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = threading.Event()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def on_interrupt(handler: Callable[..., Any]) -> Iterator[None]:
    """Ctrl-C, or a request to terminate, calls `handler` meanwhile. Only the main thread receives them."""
    numbers = (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Note an interrupt meanwhile, and raise it afterwards. Any thread that waits should give up on `INTERRUPTED`."""
    try:
        with on_interrupt(lambda *_: INTERRUPTED.set()):
            yield
    finally:
        if INTERRUPTED.is_set():
            if _in_main_thread():
                INTERRUPTED.clear()
            raise KeyboardInterrupt
