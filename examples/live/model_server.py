"""A model server that estimates delivery times, and copies each estimate to the features topic.

    curl -d '{"city": "lyon", "order": "A1", "km": 4.2}' http://127.0.0.1:8000/predict

`Model.predict` holds all that your own server needs: the range from a `Follower`, and one message
for each prediction.
"""

import argparse
import asyncio
import json
import math
import signal
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from ocp_stream import Follower, NotReady, OcpError

MAX_REQUEST_BYTES = 4096


class Model:
    def __init__(self, producer: AIOKafkaProducer, topic: str, follower: Follower) -> None:
        self.producer = producer
        self.topic = topic
        self.follower = follower

    async def predict(self, city: str, order: str, km: float) -> dict[str, object]:
        minutes = round(12 + 3 * km, 1)
        message = {"id": order, "time": time.time(), "prediction": minutes, "features": {"km": km}}
        low = high = math.inf
        # A new app has no state until its first message, so the first answers have no range.
        with suppress(NotReady):
            sets = self.follower.peek(key=city, **message).sets
            low, high = sets[0].lower, sets[0].upper
            # The service judges the sets that the customer saw, beside its own.
            message["served"] = sets
        # The record key is the ocp-stream key: each city gets its own calibration.
        await self.producer.send_and_wait(self.topic, msgspec.json.encode(message), city.encode())
        return {"minutes": minutes, "low": finite(low), "high": finite(high)}


def finite(end: float) -> float | None:
    """None where the range is open, as for a city without labels."""
    return end if math.isfinite(end) else None


def handler(model: Model, loop: asyncio.AbstractEventLoop) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_POST(self) -> None:
            try:
                prediction = model.predict(*self.order())
                estimate = asyncio.run_coroutine_threadsafe(prediction, loop).result()
            except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
                self.answer(400, {"error": 'send {"city": TEXT, "order": TEXT, "km": NUMBER}'})
            except KafkaError as error:
                self.answer(503, {"error": f"can't write to {model.topic}: {error}"})
            else:
                self.answer(200, estimate)

        def order(self) -> tuple[str, str, float]:
            length = int(self.headers["Content-Length"])
            if not 0 < length <= MAX_REQUEST_BYTES:
                raise ValueError(length)
            request = json.loads(self.rfile.read(length))
            if not math.isfinite(km := float(request["km"])):
                raise ValueError(km)
            return str(request["city"]), str(request["order"]), km

        def answer(self, status: int, body: dict[str, object]) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode() + b"\n")

        def log_message(self, format: str, *args: object) -> None:
            """No line for each request."""

    return Handler


async def serve(args: argparse.Namespace, follower: Follower) -> None:
    loop, stopped = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopped.set)
    async with AIOKafkaProducer(
        bootstrap_servers=args.bootstrap_servers, enable_idempotence=True
    ) as producer:
        model = Model(producer, f"{args.app}.features", follower)
        with ThreadingHTTPServer((args.host, args.port), handler(model, loop)) as server:
            print(f"listening on http://{args.host}:{server.server_port}/predict", flush=True)
            loop.run_in_executor(None, server.serve_forever)
            await stopped.wait()
            server.shutdown()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bootstrap-servers", default="127.0.0.1:9092")
    parser.add_argument("--app", default="ocp")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    args = parser.parse_args()
    try:
        with Follower(app=args.app, bootstrap_servers=args.bootstrap_servers) as follower:
            asyncio.run(serve(args, follower))
    except (KafkaError, OcpError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
