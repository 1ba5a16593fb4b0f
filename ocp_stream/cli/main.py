"""The entry point. It loads only the command that is called, and turns errors into one line."""

import os
import sys
from importlib import import_module

import click

from ocp_stream.errors import OcpError, printable

COMMANDS = {
    "run": "Serve sets and drift events from Kafka, exactly once.",
    "serve": "Answer with sets over HTTP, from an app's state or a file.",
    "backtest": "Try methods on a table of past predictions and labels.",
    "update": "Take one night's labels and predictions into a state file.",
    "replay": "Try methods on a range of the input topics; changes nothing.",
    "pipe": "Answer JSON Lines from stdin on stdout.",
    "publish": "Write a table to the input topics.",
    "check": "Check settings, connection, rights, topics and messages.",
    "inspect": "Show the worst keys, or the stored state; changes nothing.",
    "explain": "Tell one request's story; changes nothing.",
    "state": "Export, import or reset the stored state.",
    "reproduce": "Run the paper's experiments.",
}


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"ocp_stream.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ocp-stream", prog_name="ocp-stream")
def cli() -> None:
    """Prediction sets that hold their coverage under drift and late labels."""


def main() -> None:
    try:
        sys.exit(cli.main(prog_name="ocp-stream", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except OcpError as error:
        _fail(str(error), error.exit_code)
    except MemoryError:
        _fail(
            "out of memory: allow more, or keep fewer keys or pending predictions; with --model "
            "ridge each key takes 8 bytes times the square of the number of features",
            1,
        )
    except click.Abort:
        sys.exit(130)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}", 2 if error.filename else 1)


def _fail(message: str, exit_code: int) -> None:
    click.echo(f"error: {printable(message)}", err=True)
    sys.exit(exit_code)
