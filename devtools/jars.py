"""Fetches the jars named in pom.xml with Maven, once."""

import fcntl
import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = POM.parent.parent / ".cache" / "kafka"


class BrokerError(Exception):
    """The local broker can't be had, or didn't start."""


def kafka_jars(release: str | None = None) -> Path:
    """The folder that holds Kafka's jars, by default of the release in pom.xml."""
    _require("java", "Java 17 or later")
    folder = CACHE / hashlib.sha256(POM.read_bytes() + (release or "").encode()).hexdigest()[:12]
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _fetch(folder, release)
    return folder


def _fetch(folder: Path, release: str | None) -> None:
    _require("mvn", "Maven")
    print("Fetching Apache Kafka with Maven (45 MB, once)...", file=sys.stderr)
    # The folder gets its name only when whole, so an interrupted fetch is never taken for done.
    partial = folder.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    goal = ["dependency:copy-dependencies", "-DincludeScope=runtime"]
    if release:
        goal.append(f"-Dkafka.release={release}")
    maven = subprocess.run(
        ["mvn", "-B", "-q", "-f", str(POM), *goal, f"-DoutputDirectory={partial}"],
        capture_output=True,
        text=True,
    )
    if maven.returncode:
        raise BrokerError(f"Maven could not fetch Kafka:\n{(maven.stdout + maven.stderr)[:2000]}")
    partial.rename(folder)


def _require(program: str, name: str) -> None:
    if not shutil.which(program):
        raise BrokerError(f"the local broker needs {name}, and `{program}` is not on the PATH")
