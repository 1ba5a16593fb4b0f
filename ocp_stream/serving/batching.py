"""Answers together the single requests that arrive together.

A method that works in arrays answers sixteen rows in the time of about four. No request waits for
another: a batch is what one round of the event loop has brought.
"""

import asyncio
from contextlib import suppress

from ocp_stream.engine.events import Event, Prediction
from ocp_stream.engine.messages import Features
from ocp_stream.follower.app_copy import AppCopy


class Batcher:
    def __init__(self, copy: AppCopy) -> None:
        self.copy = copy
        self._waiting: list[tuple[Features, asyncio.Future[Event | None]]] = []

    async def peek(self, message: Features) -> list[Event]:
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._answer)
        self._waiting.append((message, future := loop.create_future()))
        event = await future
        # A refusal may be another request's fault, as when two give a new key different features.
        return [event] if type(event) is Prediction else self.copy.peek_many([message])

    def _answer(self) -> None:
        waiting, self._waiting = self._waiting, []
        events: list[Event] = []
        # After a failure each request tries alone, and only the one that caused it meets it again.
        with suppress(Exception):
            events = self.copy.peek_many([message for message, _ in waiting], paths=False)
        for place, (_, future) in enumerate(waiting):
            if not future.done():
                future.set_result(events[place] if events else None)
