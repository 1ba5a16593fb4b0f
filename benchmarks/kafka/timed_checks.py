"""The service, with a CPU timer around its checks on labels. It prints their share as it ends."""

import sys
import time
from collections.abc import Callable
from typing import Any

from ocp_stream.cli.main import cli
from ocp_stream.engine.advice import Advisor


def main(bootstrap: str, app: str, features: str, labels: str) -> None:
    calls: list[tuple[float, float]] = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began, own = time.process_time(), time.thread_time()
            found = check(*arguments)
            calls.append((began, time.thread_time() - own))
            return found

        return call

    for name in ("read", "review"):
        setattr(Advisor, name, timed(getattr(Advisor, name)))
    flags = ["--bootstrap-servers", bootstrap, "--app", app, "--log-level", "error"]
    flags += ["--features-topic", features, "--labels-topic", labels]
    cli.main(["run", *flags], standalone_mode=False)
    checks, whole = sum(seconds for _, seconds in calls), calls[-1][0] - calls[0][0]
    print(f"the checks took {checks:.2f} s of the service's {whole:.2f} s: {checks / whole:.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
