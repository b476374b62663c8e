"""Holding Ctrl-C back until it is safe to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@contextmanager
def on_interrupt(handler: Callable[..., Any]) -> Iterator[None]:
    """Ctrl-C, or a request to terminate, calls `handler` meanwhile. Only the main thread receives them."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@dataclass
class Interrupt:
    """Whether the user has asked to stop."""

    asked: bool = False


@contextmanager
def interrupts_held() -> Iterator[Interrupt]:
    """Note an interrupt meanwhile, and raise it afterwards. Code that waits should give up once it is `asked`."""
    interrupt = Interrupt()

    def note(*_: Any) -> None:
        interrupt.asked = True

    try:
        with on_interrupt(note):
            yield interrupt
    finally:
        if interrupt.asked:
            raise KeyboardInterrupt
