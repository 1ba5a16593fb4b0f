"""`ocp-stream reproduce`: the paper's experiments, as tables and figures."""

from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal, get_args

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ocp_stream.cli import options
from ocp_stream.errors import InputError, OcpError
from ocp_stream.settings import setting

Name = Literal["pretrained", "learnt", "rates"]

_EXTRA = {"sklearn": "scikit-learn", "scipy": "scipy", "matplotlib": "matplotlib"}


@dataclass(frozen=True)
class ReproduceSettings:
    """Experiments"""

    experiment: tuple[Name, ...] = setting((), "Run only this one. Repeatable.", shown="all")
    quick: bool = setting(False, "Two seeds and shorter streams: a check, not a reproduction.")
    seed: int = setting(0, "The same seed gives the same numbers.", minimum=0)
    directory: Path = setting(
        Path("reproduction"), "Where the tables (CSV) and figures (PNG) go.", metavar="DIR"
    )


@options.command(ReproduceSettings)
def command(settings: ReproduceSettings) -> None:
    """Run the experiments of Liang, Ren and Chen with the product's own classes.

    'pretrained' sets DriftOCP against ACI, 'learnt' sets DriftOCP-full against fixed scores, and
    'rates' fits the exponents of the regret. In full they take some minutes.
    """
    _require_extra()
    _prepare(settings.directory)
    for name in dict.fromkeys(settings.experiment or get_args(Name)):
        _reproduce(name, settings)


def _require_extra() -> None:
    if missing := [package for module, package in _EXTRA.items() if find_spec(module) is None]:
        raise OcpError(
            f"reproduce needs {', '.join(missing)}; in the project's folder, run: "
            "pip install '.[experiments]'"
        )


def _prepare(directory: Path) -> None:
    """Fail now, rather than after minutes of work."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(f"--directory: can't write in {directory}: {error.strerror}") from None


def _reproduce(name: str, settings: ReproduceSettings) -> None:
    from ocp_stream.experiments import figures

    experiment = import_module(f"ocp_stream.experiments.{name}")
    stderr = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = (name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task(name, total=experiment.steps(settings.quick))
        results = experiment.run(settings.seed, settings.quick, partial(bar.advance, task))
    table, path = experiment.table(results), settings.directory / name
    Console().print(table)
    table.write_csv(path.with_suffix(".csv"))
    figures.save(getattr(figures, f"draw_{name}")(results), path.with_suffix(".png"))
    stderr.print(f"wrote {path}.csv and {path}.png\n", soft_wrap=True)
