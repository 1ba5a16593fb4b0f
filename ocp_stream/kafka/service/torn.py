"""Finds a torn transaction when a partition is taken, and repairs it.

A coordinator ends a transaction by writing a marker into each of its logs. Kafka 4.3 and 4.4 skip
a log that has no leader (KAFKA-20734). Its records stay open, and share the fate of the producer's
next transaction there: committed events vanish with an abort, and aborted ones come back.

Every abort is followed by a take, before anything else is written. So this is enough:

1. The true commit is the last of which any part can be seen: state, offsets or events.
2. Abort whatever is still open. The producer has just been fenced, so nothing should be.
3. Write again, in order, all that belongs to true commits and is now aborted.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
from aiokafka import TopicPartition, errors

from ocp_stream import logs
from ocp_stream.errors import OcpError, damaged
from ocp_stream.kafka.client.batches import aborted_since, aborts, scan
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.service.checkpoint import CHECKPOINT_KEY, Checkpoint
from ocp_stream.kafka.service.outbox import Parcel
from ocp_stream.kafka.service.receipt import LastBatch, Receipt, read_receipt
from ocp_stream.kafka.service.transactions import Retake, Transactions

_TAIL_RECORDS = 8
_MOST_RECORDS = 1_000_000
"""How far a search goes through the events of others that share an output's partition."""
_SETTLE_SECONDS = 5.0

Fate = Literal["committed", "aborted", "open"]

log = logs.get_logger(__name__)


@dataclass
class _Attempt:
    """A checkpoint in the state's log, committed or not."""

    offset: int
    producer: int
    value: bytes
    receipt: Receipt | None
    fate: Fate

    @property
    def checkpoint(self) -> Checkpoint:
        try:
            return msgspec.json.decode(self.value, type=Checkpoint)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise damaged("its checkpoint record can't be read") from None


async def mend(
    transactions: Transactions,
    outputs: Sequence[TopicPartition],
    state: TopicPartition,
    group_commit: int,
) -> None:
    """`transactions` has just started. `group_commit` is the latest that the group has seen."""
    survey = _Survey(transactions, state)
    await survey.measure(outputs)
    try:
        hanging = [each for each in survey.unsettled if await survey.has_open(each)]
        truth = await survey.true_commit(group_commit)
        doubtful = await survey.unseen(truth) if truth else {}
    except errors.TopicAuthorizationFailedError:
        await survey.judge_blindly()
        return
    if hanging:
        await transactions.abort(hanging)
        for each in hanging:
            _say(each, "its marker was missing, so what was open there is aborted")
        await survey.wait_for_markers(hanging)
    if truth and doubtful:
        lost = {each: await survey.lost(each, *last) for each, last in doubtful.items()}
        await _write_again(transactions, state, truth, lost)


async def _write_again(
    transactions: Transactions,
    state: TopicPartition,
    truth: _Attempt,
    lost: dict[TopicPartition, list[Any] | None],
) -> None:
    commit, offsets = truth.checkpoint.commit, truth.checkpoint.group_offsets(state.partition)
    if unsafe := [each for each, records in lost.items() if records is None]:
        _say(unsafe[0], f"records of commit {commit} were aborted, and can't be put back")
        if state in lost:
            return
    parcel = Parcel(transactions.allowance)
    for each, records in lost.items():
        if records and each != state:
            fields = ((record.key, record.value, list(record.headers)) for record in records)
            parcel.add(each, *zip(*fields, strict=True))
    changes = [(record.key, record.value) for record in lost.get(state) or ()]
    if parcel.batches or changes:
        changes.append((CHECKPOINT_KEY, truth.value))
        await transactions.commit(parcel, state, changes, offsets, state_last=True)
    for each, records in lost.items():
        if records:
            _say(each, f"{len(records)} records up to commit {commit} are written again")


def _say(where: TopicPartition, detail: str) -> None:
    log.error("torn transaction", topic=where.topic, partition=where.partition, detail=detail)


class _Survey:
    """Reads what the logs of one partition hold, aborted records and all."""

    def __init__(self, transactions: Transactions, state: TopicPartition) -> None:
        self.unsettled: dict[TopicPartition, int] = {}
        """The logs with an open transaction, of any producer, and where the first begins."""
        self._client, self._reader = transactions.client, LogReader(transactions.client)
        self._producer, self._state = transactions.producer.id, state
        self._ends = transactions.output_ends

    async def measure(self, outputs: Sequence[TopicPartition]) -> None:
        for each in (*outputs, self._state):
            end = self._ends[each] = await self._reader.end(each)
            if (stable := await self._reader.end(each, stable=True)) < end:
                self.unsettled[each] = stable

    async def has_open(self, where: TopicPartition) -> bool:
        is_open, start = False, self.unsettled[where]
        async for batch in scan(self._client, where, start, self._reach(where, start)):
            if batch.producer_id == self._producer:
                is_open = not batch.is_control_batch
        return is_open

    async def wait_for_markers(self, hanging: Sequence[TopicPartition]) -> None:
        """A coordinator answers before it writes them, and may skip a log once more."""
        for where in hanging:
            start = self._ends[where]
            for _ in range(int(_SETTLE_SECONDS * 10)):
                self._ends[where] = await self._reader.end(where)
                if await self._fate_after(where, start, self._producer) == "aborted":
                    break
                await asyncio.sleep(0.1)
            else:
                raise Retake(f"a transaction still hangs in {where.topic}")

    async def true_commit(self, group_commit: int) -> _Attempt | None:
        committed, *later = await self._attempts()
        for attempt in reversed(later):
            if attempt is None or attempt.receipt is None:
                continue
            is_new = committed is None or committed.value != attempt.value
            if is_new and attempt.checkpoint.commit == group_commit:
                return attempt
            for last in attempt.receipt.batches:
                if last.fresh and (await self._find(attempt.receipt, last))[1] == "committed":
                    return attempt
        return committed

    async def unseen(self, truth: _Attempt) -> dict[TopicPartition, tuple[int, int]]:
        """The logs in which part of the true commit is aborted or open.

        Each comes with the producer and the offset of its last batch there.
        """
        unseen = {} if truth.fate == "committed" else {self._state: (truth.producer, truth.offset)}
        for last in truth.receipt.batches if truth.receipt else ():
            assert truth.receipt is not None
            offset, fate = await self._find(truth.receipt, last)
            if fate in ("aborted", "open"):
                unseen[last.log] = truth.producer, offset
        return unseen

    async def lost(self, where: TopicPartition, producer: int, last: int) -> list[Any] | None:
        """The aborted records up to the batch at `last`.

        None if some are gone, or if later records were committed, so that order can't be kept.
        """
        if (first := await aborted_since(self._client, where, last, producer)) is None:
            return []
        records: list[Any] = []
        later = False
        async for batch in scan(self._client, where, first, self._reach(where, last)):
            if batch.producer_id != producer:
                continue
            if batch.is_control_batch:
                if later and not aborts(batch):
                    return None
                later = False
            elif batch.base_offset <= last:
                records += batch
            else:
                later = True
        whole = records and records[0].offset == first and records[-1].offset >= last
        return records if whole else None

    async def judge_blindly(self) -> None:
        """Without Read on the outputs, the only sign of a tear is a transaction that stays open."""
        waiting = dict(self.unsettled)
        for _ in range(int(_SETTLE_SECONDS * 10)):
            ends = {each: await self._reader.end(each, stable=True) for each in waiting}
            if not (waiting := {each: at for each, at in waiting.items() if ends[each] == at}):
                return
            await asyncio.sleep(0.1)
        cure = "grant Read on the output topics, so that it can be repaired"
        if self._state in waiting:
            raise OcpError(
                f"a torn transaction hangs in {self._state.topic}, partition "
                f"{self._state.partition}; {cure}"
            )
        for each in waiting:
            _say(each, f"one hangs at offset {waiting[each]}, unless it is another's; {cure}")

    async def _attempts(self) -> list[_Attempt | None]:
        """The last committed checkpoint or None, and then all later ones."""
        start, end = await self._reader.start(self._state), self._ends[self._state]
        reach = _TAIL_RECORDS
        while True:
            offset, reach = max(start, end - reach), 8 * reach
            found = await self._checkpoints(offset, end)
            if committed := [n for n, attempt in enumerate(found) if attempt.fate == "committed"]:
                return [*found[committed[-1] :]]
            if offset == start:
                return [None, *found]

    async def _checkpoints(self, offset: int, end: int) -> list[_Attempt]:
        found: list[_Attempt] = []
        waiting: dict[int, list[_Attempt]] = {}
        async for batch in scan(self._client, self._state, offset, end):
            producer = batch.producer_id
            if batch.is_control_batch:
                fate: Fate = "aborted" if aborts(batch) else "committed"
                for attempt in waiting.pop(producer, ()):
                    attempt.fate = fate
                continue
            for record in batch:
                if record.key == CHECKPOINT_KEY and record.value:
                    receipt = read_receipt(record.headers)
                    found.append(
                        _Attempt(record.offset, producer, record.value, receipt, "committed")
                    )
                    if batch.is_transactional:
                        found[-1].fate = "open"
                        waiting.setdefault(producer, []).append(found[-1])
        return found

    async def _find(self, receipt: Receipt, last: LastBatch) -> tuple[int, Fate | None]:
        """A batch's offset and fate. None if it never arrived, or retention has taken it."""
        wanted, found = (receipt.producer, receipt.epoch, last.sequence), None
        reach = self._reach(last.log, last.offset)
        async for batch in scan(self._client, last.log, last.offset, reach):
            if found is not None and batch.producer_id == wanted[0] and batch.is_control_batch:
                return found, "aborted" if aborts(batch) else "committed"
            if (batch.producer_id, batch.producer_epoch, batch.base_sequence) == wanted:
                found = batch.base_offset
        return (-1, None) if found is None else (found, "open")

    async def _fate_after(self, where: TopicPartition, offset: int, producer: int) -> Fate:
        async for batch in scan(self._client, where, offset, self._ends[where]):
            if batch.producer_id == producer and batch.is_control_batch:
                return "aborted" if aborts(batch) else "committed"
        return "open"

    def _reach(self, where: TopicPartition, offset: int) -> int:
        """Where a search from `offset` ends: 0 for a topic that is no longer an output."""
        return min(self._ends.get(where, 0), offset + _MOST_RECORDS)
