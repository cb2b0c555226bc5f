"""`detect.py RUN -`: CSV samples from standard input, events as JSON lines on standard output."""

import json
import logging
import os
import queue
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from ..data.formats.base import options_from
from ..data.formats.stream import SampleStream
from ..data.recording import Recording
from ..errors import ConfigError, DataError
from ..files import WriteError, plain
from .events import ANOMALY, Event
from .explain import Explainer, printable
from .monitor import Detection, Monitor, Stream
from .output import Output

log = logging.getLogger(__name__)

NAME = "standard input"
READ_BYTES = 1 << 18
WAITING_EXPLANATIONS = 100


class StdinReader:
    """Reads standard input, and handles the process's signals until `stack` closes.

    Ctrl-C and SIGTERM end the input, and interrupt scoring only if repeated. SIGUSR1 sets the flag
    `refresh`.
    """

    def __init__(self, stack: ExitStack) -> None:
        self.stopped = self.refresh = self._waiting = False
        handlers = {"SIGINT": self._stop, "SIGTERM": self._stop, "SIGUSR1": self._refresh}
        if threading.current_thread() is threading.main_thread():
            for name, handler in handlers.items():
                if number := getattr(signal, name, None):
                    stack.callback(signal.signal, number, signal.signal(number, handler))

    def read(self) -> bytes:
        """Wait for input and return the bytes that have arrived, or b"" at the end."""
        source: Any = sys.stdin.buffer
        try:
            self._waiting = True
            return b"" if self.stopped else source.read1(READ_BYTES)
        except KeyboardInterrupt:
            return b""
        finally:
            self._waiting = False

    def _stop(self, *_: Any) -> None:
        is_repeat, self.stopped = self.stopped, True
        if self._waiting or is_repeat:
            raise KeyboardInterrupt

    def _refresh(self, *_: Any) -> None:
        self.refresh = True


class Printer:
    """Prints events as JSON lines, and passes results on to `output`.

    Explanations are requested in a background thread, so they never delay scoring.
    """

    def __init__(self, output: Output | None, onsets: bool, explainer: Explainer | None) -> None:
        self.output, self.onsets, self.explainer = output, onsets, explainer
        self.reader_left = False
        self._announced: dict[str, float] = {}
        self._lock = threading.Lock()
        self._waiting: queue.Queue[Event | None] = queue.Queue(WAITING_EXPLANATIONS)
        self._thread = threading.Thread(target=self._explain, daemon=True)
        self._thread.start()

    def add(self, found: Detection, stream: Stream) -> None:
        """Print and store one chunk's results, and queue its anomalies for explanation."""
        if not found.rows and not found.events:
            return
        with self._lock:
            if self.output:
                self.output.add(found.rows, found.events)
            for event in found.events:
                self._announce(event)
                self._print(event.facts() | {"status": "ended"})
            for event in stream.ongoing:
                if self._announce(event) and not self.onsets:
                    log.info("Still going on: %s", printable(event.summary))
        for event in found.events:
            if self.explainer and event.kind == ANOMALY:
                if self._waiting.full():
                    log.warning("No explanation for %.1f s: the endpoint lags.", event.start_s)
                else:
                    self._waiting.put(event)

    def finish(self) -> None:
        """Wait for the queued explanations."""
        self._waiting.put(None)
        self._thread.join()

    def _announce(self, event: Event) -> bool:
        """Return whether the event is new, and with `onsets` print that it has begun."""
        if self._announced.get(event.kind) == event.start_s:
            return False
        self._announced[event.kind] = event.start_s
        if self.onsets:
            self._print(event.facts() | {"status": "begun"})
        return True

    def _explain(self) -> None:
        while (event := self._waiting.get()) is not None:
            if self.explainer and (explanation := self.explainer(event)):
                with self._lock:
                    times = {"start_s": event.start_s, "end_s": event.end_s}
                    self._print({"kind": "explanation"} | times | asdict(explanation))
                    try:
                        if self.output:
                            self.output.explain(event, explanation)
                    except WriteError as error:
                        log.warning("%s", error)

    def _print(self, content: dict[str, Any]) -> None:
        try:
            print(json.dumps(plain(content), allow_nan=False), flush=True)
        except BrokenPipeError:
            self.reader_left = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the last flush


def detect_stream(monitor: Monitor, options: Namespace, explainer: Explainer | None) -> None:
    """Score CSV samples from standard input until it ends, printing events as they end."""
    if options.annotations and not options.output:
        raise ConfigError("On a stream, --annotations needs --output DIR to write into.")
    parser = SampleStream(NAME, **options_from(options))
    with ExitStack() as stack:
        reader = StdinReader(stack)
        blocks = _blocks(parser, reader)
        if (block := next(blocks, None)) is None:
            raise DataError(f"No samples came on {NAME}.")
        titles = [channel.name for channel in parser.channels]
        recording = Recording(NAME, tuple(parser.channels))
        stream = Stream(
            monitor, recording, titles, dict(options.map), options.refresh_at, options.recalibrate
        )
        output = None
        if options.output:
            output = Output(options.output, stream.setting, options.annotations, live=True)
            stack.enter_context(output)
        printer = Printer(output, options.onsets, explainer)
        stack.callback(printer.finish)
        while block is not None and not printer.reader_left:
            if reader.refresh:
                reader.refresh = False
                stream.refresh()
            printer.add(stream.push(block), stream)
            try:
                block = next(blocks, None)
            except DataError:
                with suppress(DataError):  # what came before the bad line still counts
                    printer.add(stream.close(), stream)
                raise
        printer.add(stream.close(), stream)


def _blocks(parser: SampleStream, reader: StdinReader) -> Iterator[np.ndarray]:
    while chunk := reader.read():
        yield from parser.feed(chunk)
    yield from parser.finish()
