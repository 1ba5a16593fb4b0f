"""The two rules by which Kafka's common clients place a key."""

import zlib
from typing import Literal

from aiokafka.partitioner import murmur2

Partitioner = Literal["murmur2", "crc32"]

CLIENTS: dict[Partitioner, str] = {
    "murmur2": "Java, aiokafka, kafka-python",
    "crc32": "librdkafka, confluent-kafka, kcat",
}


def partition_of(key: bytes, partitions: int, partitioner: Partitioner) -> int:
    digest: int = murmur2(key) & 0x7FFFFFFF if partitioner == "murmur2" else zlib.crc32(key)
    return digest % partitions
