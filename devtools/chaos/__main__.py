"""`make chaos`: seeded faults against live traffic, and then an audit of every output record."""

import random
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from devtools.broker import Broker
from devtools.chaos.cluster import Cluster
from devtools.chaos.fleet import Fleet
from devtools.chaos.racing import GatheredTraffic, RacingTraffic
from devtools.chaos.sites import OneBroker, ThreeBrokers
from devtools.chaos.traffic import PATH_LENGTH, Traffic
from ocp_stream.backtest.command import method_flags
from ocp_stream.engine.settings import MethodSettings, ShiftSettings

PARTITIONS = 4


@click.command()
@click.option("--seed", default=1, show_default=True, help="Fixes the faults and the input.")
@click.option("--faults", default=60, show_default=True, help="Each kind comes equally often.")
@click.option("--method", show_default="driftocp, or adaptive with --extras")
@click.option("--shifts", is_flag=True, help="Run the service with --shifts.")
@click.option("--gather", is_flag=True, help="Run it with --gather --join-by id --variant.")
@click.option(
    "--extras",
    is_flag=True,
    help="Run it with served sets, --wide-outcomes, --quantiles and --path-length; and with a "
    "label window and default, unless gathered or on three brokers.",
)
@click.option("--brokers", type=click.Choice(["1", "3"]), default="1", show_default=True)
@click.option("--release", help="Another version of Kafka, such as 4.3.1.")
def main(
    seed: int,
    faults: int,
    method: str | None,
    shifts: bool,
    gather: bool,
    extras: bool,
    brokers: str,
    release: str | None,
) -> None:
    began, chance = time.monotonic(), random.Random(seed)
    method = method or ("adaptive" if extras else "driftocp")
    settings = MethodSettings(method, shifts=ShiftSettings() if shifts else None)
    if extras:
        settings = replace(settings, quantiles=(0.1, 0.5, 0.9), path_length=PATH_LENGTH)
    with ExitStack() as exits:
        site = (OneBroker if brokers == "1" else ThreeBrokers)(exits, release)
        cluster = Cluster(site.bootstrap, "chaos", PARTITIONS)
        kind = GatheredTraffic if gather else Traffic if brokers == "1" else RacingTraffic
        traffic = kind(cluster, seed, keys=20, extras=extras)
        engines = 1 if gather else PARTITIONS
        cluster.create("state", engines, segment_ms=2000, min_cleanable_dirty_ratio=0.1)
        traffic.create_topics()
        flags = [*traffic.flags, *method_flags(settings, 0.1), "--commit-interval", "50ms"]
        fleet = Fleet(Cluster(site.service_bootstrap, "chaos", PARTITIONS), flags, engines, chance)
        exits.callback(fleet.close)
        exits.push(lambda failure, *_: _keep_evidence(failure, fleet, site.nodes))
        kinds = site.faults(cluster, chance) | fleet.faults
        schedule = (list(kinds) * faults)[:faults]
        chance.shuffle(schedule)
        with traffic.flowing(size=10):
            fleet.join()
            traffic.wait_until_served()
            for number, name in enumerate(schedule, 1):
                click.echo(f"{number:3}/{faults}  {name}", err=True)
                kinds[name]()
                # The other half of the faults strike while the last one is still being mended.
                if number % 2:
                    traffic.wait_until_served()
                fleet.check()
        counts = traffic.audit(settings)
        fleet.check()
        written = sum(len(cluster.values(role, "read_uncommitted")) for role in traffic.outputs)
        told = Counter(
            entry["detail"].endswith("written again")
            for instance in fleet.all
            for entry in instance.entries("torn transaction")
        )
    seconds = time.monotonic() - began
    click.echo(f"\n{faults} faults of {len(set(schedule))} kinds in {seconds:.0f} s")
    click.echo(f"input: {sum(traffic.written.values()):,} records")
    click.echo("output: " + ", ".join(f"{count:,} {role}" for role, count in counts.items()))
    click.echo(f"aborted, and hidden by read_committed: {written - sum(counts.values()):,} records")
    if told:
        click.echo(f"torn: {told[False]} logs closed, {told[True]} written again")
    click.echo("Every committed record equals that of an undisturbed run, in the same order.")


def _keep_evidence(
    failure: type[BaseException] | None, fleet: Fleet, nodes: Sequence[Broker]
) -> None:
    """A failure may never come again, as the seed doesn't fix the timing."""
    if failure is None or failure is KeyboardInterrupt:
        return
    folder = Path(tempfile.mkdtemp(prefix="ocp-chaos-"))
    for number, instance in enumerate(fleet.all):
        (folder / f"instance-{number}.log").write_text(instance.log)
    for number, node in enumerate(nodes):
        node.kill()
        for name in ("data", "broker.log"):
            shutil.move(node.directory / name, folder / f"node-{number}-{name}")
    click.echo(f"The logs and the brokers' data are kept in {folder}", err=True)


main()
