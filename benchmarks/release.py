"""An earlier release out of this repository's history, to run beside the working tree."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

RELEASES = {"f537fa6": 1, "0216dba": 2}
"""Each release, oldest first, with the newest state format that it reads."""
RELEASE = list(RELEASES)[-1]
ROOT = Path(__file__).parents[1]


class NoRelease(Exception):
    """This copy has no history, or not enough of it."""


def release_folder(release: str = RELEASE) -> Path:
    """The folder that holds the release's `ocp_stream`; made on first use."""
    folder = ROOT / ".cache" / f"release-{release}"
    if not folder.exists():
        command = ["git", "archive", release, "ocp_stream"]
        try:
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise NoRelease(f"git has no commit {release}; run `git fetch --unshallow`") from None
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                tar.extractall(f"{scratch}/new", filter="data")
            if not folder.exists():
                os.rename(f"{scratch}/new", folder)
    return folder


def release_environment(release: str = RELEASE) -> dict[str, str]:
    """For a subprocess in which `ocp_stream` is the release, wherever it is started."""
    return os.environ | {"PYTHONPATH": str(release_folder(release)), "PYTHONSAFEPATH": "1"}
