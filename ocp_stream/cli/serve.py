"""`ocp-stream serve`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ocp_stream import logs
from ocp_stream.cli import options
from ocp_stream.cli.method_flags import MethodFlags, table_flag
from ocp_stream.cli.warm_start import warm_starts
from ocp_stream.engine.engine import Warm
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.serving.settings import ServeSettings
from ocp_stream.settings import setting

log = logs.get_logger(__name__)


@dataclass(frozen=True)
class AppFlags:
    """The app, as given to run (its method is read from the state)"""

    app: str = setting(TopicSettings.app, "The app to follow.", metavar="NAME")
    state_topic: str | None = setting(None, "Its changelog.", metavar="NAME", shown="<app>.state")
    model: str | None = setting(
        None, "Your own learner, if the state uses one.", metavar="package:Class"
    )
    warm_start: Path | None = setting(None, "The table that its new keys start from.")
    warm_table: tuple[tuple[str, str], ...] = setting(
        (), "How to read that table. Repeatable.", parse=table_flag, metavar="FLAG=VALUE"
    )


@options.command(ServeSettings, AppFlags, FieldSettings, ConnectionSettings, logs.LogSettings)
def command(
    settings: ServeSettings,
    flags: AppFlags,
    fields: FieldSettings,
    connection: ConnectionSettings,
    log_settings: logs.LogSettings,
) -> None:
    """Answer with sets over HTTP, from an app's changelog or a state file.

    POST a features message to /v1/sets. Nothing is stored, and nothing is written to Kafka.
    """
    from ocp_stream.follower.changelog_source import ChangelogSource
    from ocp_stream.follower.file_source import FileSource
    from ocp_stream.serving.server import serve

    logs.configure(log_settings)
    if settings.state is None:
        topic = TopicSettings(flags.app, state_topic=flags.state_topic).name("state")
        warm = MethodFlags(warm_start=flags.warm_start, warm_table=flags.warm_table)
        warm_start = partial(_warm_start, warm, fields)
        serve(
            settings, ChangelogSource(connection, topic, flags.model, warm_start), fields, flags.app
        )
    elif flags.warm_start:
        raise InputError("--warm-start can't go with --state: the file holds its own warm start")
    else:
        serve(settings, FileSource(settings.state, flags.model), fields)


def _warm_start(
    flags: MethodFlags, fields: FieldSettings, method: MethodSettings, join: JoinSettings
) -> Warm | None:
    def say(note: str) -> None:
        log.warning("warm start", note=note)

    return warm_starts(flags, [method], say=say, variant=fields.variants, join=join).states[0]
