"""Ctrl-C as Windows delivers it: noted, but waking no wait. `interrupt_main` does just that."""

import _thread
import ast
import signal
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest

from abm.waiting import closing_pool, completed, wait_for, wait_until

ROOT = Path(__file__).parents[2]


def wait_on_a_pool(event):
    with closing_pool(ThreadPoolExecutor(1)) as pool:
        pool.submit(event.wait)


def wait_on_a_future(event):
    future = Future()
    threading.Thread(target=lambda: future.set_result(event.wait())).start()
    list(completed([future]))


@pytest.mark.parametrize(
    "wait",
    [lambda e: wait_until(e.wait), lambda e: wait_for(e.wait), wait_on_a_pool, wait_on_a_future],
)
def test_ctrl_c_ends_the_wait_before_the_work_does(wait):
    usual, event = signal.signal(signal.SIGINT, signal.default_int_handler), threading.Event()
    rescue = threading.Timer(60, event.set)
    rescue.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main).start()
            wait(event)
        assert not event.is_set()
    finally:
        rescue.cancel()
        event.set()
        signal.signal(signal.SIGINT, usual)


def test_a_call_gives_its_result_its_error_or_a_timeout():
    assert wait_for(lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        wait_for(lambda: 1 / 0)
    never = threading.Event()
    with pytest.raises(TimeoutError):
        wait_for(never.wait, seconds=0)
    never.set()


def test_no_module_waits_on_futures_by_itself():
    for package in ("abm", "mean_field", "experiments"):
        for file in (ROOT / package).rglob("*.py"):
            if "futures" not in (source := file.read_text(encoding="utf-8")):
                continue
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.ImportFrom) and node.module == "concurrent.futures":
                    assert not {"as_completed", "wait"} & {name.name for name in node.names}, file
