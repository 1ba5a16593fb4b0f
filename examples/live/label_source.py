"""Invents orders, asks the model server about each, and later reports its true delivery time.

Spells of rain, of which the model knows nothing, slow the couriers of one city: that is the drift.
`report` holds all that your own label source needs: the same key and id as the prediction had.
"""

import argparse
import asyncio
import http.client
import itertools
import json
import random
import time
import uuid
from contextlib import closing, suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

CITIES = ("lyon", "porto", "turin")
RAINY_CITY = "porto"


async def report(
    producer: AIOKafkaProducer, topic: str, city: str, order: str, minutes: float
) -> None:
    message = {"id": order, "time": time.time(), "label": minutes}
    await producer.send_and_wait(topic, json.dumps(message).encode(), city.encode())


def ask(model_server: str, city: str, order: str, km: float) -> None:
    with closing(http.client.HTTPConnection(model_server, timeout=60)) as connection:
        connection.request("POST", "/predict", json.dumps({"city": city, "order": order, "km": km}))
        response = connection.getresponse()
        if response.status != 200:
            raise OSError(response.read().decode().strip())


def delivery_minutes(km: float, raining: bool, rng: random.Random) -> float:
    return round((12 + 3 * km) * rng.lognormvariate(0.3 if raining else 0.0, 0.12), 1)


async def simulate(args: argparse.Namespace) -> None:
    rng = random.Random(args.seed)
    run = uuid.uuid4().hex[:6]  # Ids must not repeat after a restart.

    async def deliver(city: str, order: str, minutes: float) -> None:
        await asyncio.sleep(minutes * args.minute)
        await report(producer, f"{args.app}.labels", city, order, minutes)

    async with (
        AIOKafkaProducer(
            bootstrap_servers=args.bootstrap_servers, enable_idempotence=True
        ) as producer,
        asyncio.TaskGroup() as deliveries,
    ):
        for number in itertools.islice(itertools.count(), args.orders):
            city, order, km = rng.choice(CITIES), f"{run}-{number}", round(rng.uniform(1, 8), 1)
            raining = city == RAINY_CITY and number // args.spell % 2 == 1
            await asyncio.to_thread(ask, args.model_server, city, order, km)
            deliveries.create_task(deliver(city, order, delivery_minutes(km, raining, rng)))
            await asyncio.sleep(args.pause)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bootstrap-servers", default="127.0.0.1:9092")
    parser.add_argument("--app", default="ocp")
    parser.add_argument("--model-server", default="127.0.0.1:8000", metavar="HOST:PORT")
    parser.add_argument("--orders", type=int, help="stop after this many")
    parser.add_argument("--pause", type=float, default=0.01, help="seconds between orders")
    parser.add_argument("--minute", type=float, default=0.1, help="seconds in a courier's minute")
    parser.add_argument("--spell", type=int, default=9000, help="orders until the weather turns")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(simulate(args))
    except* KafkaError as errors:
        raise SystemExit(f"error: {errors.exceptions[0]}") from None
    except* OSError as errors:
        cause = errors.exceptions[0]
        raise SystemExit(f"error: the model server at {args.model_server}: {cause}") from None
