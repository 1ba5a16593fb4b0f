"""The share of the service's CPU time that the checks on labels take, on a backlog.

Two runs differ by more than the checks cost, so they are timed within one.
"""

import os
from contextlib import ExitStack

import click

from benchmarks.kafka.rig import Rig
from devtools.broker import Broker


@click.command()
@click.option("--rows", default=1_000_000, show_default=True)
def main(rows: int) -> None:
    with ExitStack() as stack:
        given = os.environ.get("KAFKA_BOOTSTRAP_SERVERS")
        rig = Rig(given or stack.enter_context(Broker()).bootstrap)
        for start in range(0, rows, 100_000):
            rig.send(start, min(start + 100_000, rows))
        with rig.job("timed_checks") as (app, service):
            # In parts, since each wait has a time limit.
            for part in range(1, 11):
                rig.wait_for(app, service, rig.sent * part // 10)
            service.terminate()
            service.wait()


if __name__ == "__main__":
    main()
