"""All that a worker is told: plain data, which can be handed to another process."""

from dataclasses import dataclass, field

from ocp_stream.engine.engine import Warm
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.formats.framing import Schemas
from ocp_stream.kafka.schemas.settings import SchemaSettings
from ocp_stream.kafka.service.settings import ServiceSettings
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.logs import LogSettings
from ocp_stream.monitoring.settings import MonitoringSettings


@dataclass(frozen=True)
class Plan:
    connection: ConnectionSettings
    topics: TopicSettings
    service: ServiceSettings
    method: MethodSettings
    limits: JoinSettings
    fields: FieldSettings
    monitoring: MonitoringSettings
    logs: LogSettings
    pool: int = 0
    warm: Warm | None = None
    schemas: SchemaSettings = field(default_factory=SchemaSettings)

    def __post_init__(self) -> None:
        self.limits.check_for_messages()
        fields = self.fields
        if len(self.topics.inputs) == 1 and not (fields.features_where and fields.labels_where):
            raise InputError(
                f'--features-topic and --labels-topic are both "{self.topics.inputs[0]}"; say '
                "which records are which, with --features-where and --labels-where"
            )

    def parser(self, schemas: Schemas) -> Parser:
        return Parser.of(self.method, self.limits, self.fields, schemas=schemas)
