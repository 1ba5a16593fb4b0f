"""`make chaos`: seeded faults against live traffic, and then an audit of every output record."""

import random
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import click

from devtools.broker import Broker
from devtools.chaos.cluster import Cluster, until
from devtools.chaos.faulty import COMMIT_STEPS
from devtools.chaos.instance import Instance
from devtools.chaos.traffic import Traffic
from ocp_stream.engine.settings import MethodSettings

PARTITIONS = 4
MOST_INSTANCES = 3


class Fleet:
    """The instances, and what can be done to them. Each fault leaves at least one running."""

    def __init__(self, broker: Broker, cluster: Cluster, method: str, seed: int) -> None:
        self._broker, self._cluster, self._method = broker, cluster, method
        self._random = random.Random(seed)
        self._live: list[Instance] = []
        self._all: list[Instance] = []
        self.faults: dict[str, Callable[[], object]] = {
            "kill -9": self._kill,
            "SIGTERM": self._terminate,
            "instance joins": self.join,
            "frozen until dropped": self._freeze,
            "kill -9 inside a commit": lambda: self._planted(self._commit_step("kill")),
            "frozen inside a commit": lambda: self._planted(self._commit_step("freeze")),
            "error inside a commit": lambda: self._planted(self._commit_step("fail")),
            "kill -9 during a restore": lambda: self._planted("Restore:after:kill:1"),
            "frozen during a restore": lambda: self._planted("Restore:after:freeze:1"),
            "broker killed": broker.restart,
        }

    def join(self, fault: str | None = None) -> Instance:
        if len(self._live) == MOST_INSTANCES:
            self._stop(self._live.pop(0))
        flags = ["--method", self._method, "--commit-interval", "30ms"]
        instance = Instance(self._cluster, *flags, fault=fault)
        self._all.append(instance)
        self._live.append(instance)
        instance.wait_for("partitions assigned")
        return instance

    def check(self) -> None:
        for instance in self._live:
            if not instance.running or "Traceback" in instance.log:
                raise AssertionError(f"an instance has failed by itself:\n{instance.log[-4000:]}")

    def close(self) -> None:
        for instance in self._all:
            instance.close()

    def keep_evidence(self, failure: type[BaseException] | None, *_: object) -> None:
        """A failure may never come again, as the seed doesn't fix the timing."""
        if failure is None or failure is KeyboardInterrupt:
            return
        folder = Path(tempfile.mkdtemp(prefix="ocp-chaos-"))
        for number, instance in enumerate(self._all):
            (folder / f"instance-{number}.log").write_text(instance.log)
        self._broker.kill()
        for name in ("data", "broker.log"):
            shutil.move(self._broker.directory / name, folder)
        click.echo(f"The logs and the broker's data are kept in {folder}", err=True)

    def _victim(self) -> Instance:
        if len(self._live) == 1:
            self.join()
        time.sleep(self._random.uniform(0, 1))
        return self._live.pop(self._random.randrange(len(self._live)))

    def _kill(self) -> None:
        self._victim().kill()

    def _terminate(self) -> None:
        self._stop(self._victim())

    def _stop(self, instance: Instance) -> None:
        if instance.stop():
            raise AssertionError(f"an instance did not stop cleanly:\n{instance.log[-4000:]}")

    def _freeze(self) -> None:
        victim = self._victim()
        victim.freeze()
        self._wake_once_dropped(victim)
        self._live.append(victim)

    def _wake_once_dropped(self, frozen: Instance) -> None:
        def served() -> set[int]:
            others = [each for each in self._live if each is not frozen]
            latest = [each.entries("partitions assigned")[-1] for each in others]
            return {number for entry in latest for number in entry["partitions"]}

        until(lambda: len(served()) == PARTITIONS, "the group to drop the frozen instance")
        time.sleep(self._random.uniform(0, 1.5))
        frozen.wake()

    def _commit_step(self, what: str) -> str:
        step, when = self._random.choice(COMMIT_STEPS), self._random.choice(["before", "after"])
        return f"{step}:{when}:{what}:{self._random.randint(1, 10)}"

    def _planted(self, fault: str) -> None:
        instance = self.join(fault)
        instance.wait_for("fault")
        if ":kill:" in fault:
            self._live.remove(instance)
        elif ":freeze:" in fault:
            self._wake_once_dropped(instance)


@click.command()
@click.option("--seed", default=1, show_default=True, help="Fixes the faults and the input.")
@click.option("--faults", default=60, show_default=True, help="Each kind comes equally often.")
@click.option("--method", default="driftocp", show_default=True)
def main(seed: int, faults: int, method: str) -> None:
    began, struck = time.monotonic(), Counter[str]()
    with Broker() as broker, ExitStack() as exits:
        cluster = Cluster(broker.bootstrap, "chaos", PARTITIONS)
        cluster.create("state", segment_ms=2000, min_cleanable_dirty_ratio=0.1)
        cluster.create_missing()
        traffic, fleet = Traffic(cluster, seed, keys=40), Fleet(broker, cluster, method, seed)
        exits.callback(fleet.close)
        exits.push(fleet.keep_evidence)
        schedule = (list(fleet.faults) * faults)[:faults]
        random.Random(seed).shuffle(schedule)
        with traffic.flowing():
            fleet.join()
            for number, name in enumerate(schedule, 1):
                click.echo(f"{number:3}/{faults}  {name}", err=True)
                fleet.faults[name]()
                struck[name] += 1
                # The other half of the faults strike while the last one is still being mended.
                if number % 2:
                    traffic.wait_until_served()
                fleet.check()
        counts = traffic.audit(MethodSettings(method))
        fleet.check()
        written = sum(len(cluster.values(role, "read_uncommitted")) for role in counts)
    click.echo(f"\n{faults} faults of {len(struck)} kinds in {time.monotonic() - began:.0f} s")
    click.echo(f"input: {sum(traffic.written.values()):,} records")
    click.echo("output: " + ", ".join(f"{count:,} {role}" for role, count in counts.items()))
    click.echo(f"aborted, and hidden by read_committed: {written - sum(counts.values()):,} records")
    click.echo("Every committed record equals that of an undisturbed run, in the same order.")


main()
