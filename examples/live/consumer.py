"""Prints each set as the promise that a customer would see, and each drift event."""

import argparse
import asyncio
import json
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError


def describe(event: dict[str, Any]) -> str:
    if event["type"] == "drift":
        return (
            f"DRIFT in {event['key']!r}: {event['coverage']:.0%} of the last {event['window']} "
            f"labels were covered, against a target of {1 - event['alpha']:.0%}"
        )
    order, issued = f"{event['key']!r} order {event['id']!r}", event["sets"][0]
    # A key's first sets are unbounded, so look at the kind before the bounds.
    if issued["kind"] not in ("interval", "union"):
        return f"{order}: about {event['prediction']:.0f} minutes, no range yet"
    lower, upper, level = issued["lower"], issued["upper"], 1 - issued["alpha"]
    return f"{order}: {lower:.0f} to {upper:.0f} minutes ({level:.0%})"


async def follow(args: argparse.Namespace) -> None:
    async with AIOKafkaConsumer(
        f"{args.app}.predictions",
        f"{args.app}.drift",
        bootstrap_servers=args.bootstrap_servers,
        # Without this, a consumer also sees the output of transactions that were aborted.
        isolation_level="read_committed",
        auto_offset_reset="earliest",
    ) as consumer:
        async for record in consumer:
            print(describe(json.loads(record.value)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bootstrap-servers", default="127.0.0.1:9092")
    parser.add_argument("--app", default="ocp")
    try:
        with suppress(KeyboardInterrupt, BrokenPipeError):
            asyncio.run(follow(parser.parse_args()))
    except KafkaError as error:
        raise SystemExit(f"error: {error}") from None
