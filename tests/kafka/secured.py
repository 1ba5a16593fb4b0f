"""One broker with a listener for each kind of security, and ACLs enforced."""

import base64
import json
import time
from pathlib import Path

from confluent_kafka import admin

from devtools.chaos.cluster import Cluster, until
from ocp_stream.kafka.settings import ConnectionSettings
from tests.kafka.brokers import local_broker
from tests.kafka.certificates import Authority

USER, PASSWORD = "service", "pa55-w0rd-7f3c"
LISTENERS = {
    "TLS": "SSL",
    "MTLS": "SSL",
    "LOGIN": "SASL_SSL",
    "CLEAR": "SASL_PLAINTEXT",
    "ASTRAY": "PLAINTEXT",
}
DOC = Path(__file__).parents[2] / "docs" / "reference" / "security.md"

_MECHANISMS = "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER"
_MODULES = "org.apache.kafka.common.security"
_PLAIN = f'{_MODULES}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
_SCRAM = f"{_MODULES}.scram.ScramLoginModule required;"
_OAUTH = (
    f'{_MODULES}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b";'
)


class Secured:
    """Clients with no identity may do anything. `USER` may do what it is granted."""

    def __init__(self, folder):
        self.authority = Authority(folder, "authority")
        keystore = folder / "keystore.pem"
        keystore.write_bytes(b"".join(f.read_bytes() for f in self.authority.issue("broker")))
        config = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "connection.failed.authentication.delay.ms": 0,
            "transaction.partition.verification.enable": "false",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority.file,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.login.sasl.enabled.mechanisms": _MECHANISMS,
            "listener.name.login.plain.sasl.jaas.config": _PLAIN,
            "listener.name.login.scram-sha-256.sasl.jaas.config": _SCRAM,
            "listener.name.login.scram-sha-512.sasl.jaas.config": _SCRAM,
            "listener.name.login.oauthbearer.sasl.jaas.config": _OAUTH,
            "listener.name.clear.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.clear.plain.sasl.jaas.config": _PLAIN,
        }
        scram = [f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={PASSWORD}]" for n in (256, 512)]
        self.broker = local_broker(config=config, listeners=LISTENERS, format_options=scram)
        # One listener sends its clients on to another, which they can't talk to.
        advertised = {name: self.broker.address(name) for name in ("PLAINTEXT", *LISTENERS)}
        advertised["ASTRAY"] = advertised["TLS"]
        self.broker.config["advertised.listeners"] = ",".join(map("://".join, advertised.items()))

    def settings(self, listener, **changes):
        """What suits the listener, as fields of `ConnectionSettings`. None removes one."""
        protocol = LISTENERS.get(listener, "PLAINTEXT")
        fields = {"bootstrap_servers": self.broker.address(listener), "security_protocol": protocol}
        if protocol.endswith("SSL"):
            fields["ssl_ca_file"] = self.authority.file
        if protocol.startswith("SASL"):
            fields |= {"sasl_mechanism": "PLAIN", "sasl_username": USER, "sasl_password": PASSWORD}
        return {name: value for name, value in (fields | changes).items() if value is not None}

    def connection(self, listener, **changes):
        return ConnectionSettings(**self.settings(listener, **changes))

    def environment(self, listener, **changes):
        return {f"OCP_{k.upper()}": str(v) for k, v in self.settings(listener, **changes).items()}

    def cluster(self, app):
        return Cluster(self.broker.bootstrap, app, 2)


def grant(cluster, acls):
    """Each ACL is a resource, a name with `<app>` in it, a pattern and an operation."""
    bindings = [
        admin.AclBinding(
            resource.upper().replace(" ", "_"),
            name.replace("<app>", cluster.app),
            pattern,
            f"User:{USER}",
            "*",
            operation,
            "ALLOW",
        )
        for resource, name, pattern, operation in acls
    ]
    for created in cluster.admin.create_acls(bindings).values():
        created.result()
    anything = admin.AclBindingFilter("ANY", None, "ANY", None, None, "ANY", "ANY")
    until(lambda: set(bindings) <= set(cluster.admin.describe_acls(anything).result()), "the ACLs")


def documented_acls():
    rows = [line.replace("`", "").strip("| ").split(" | ") for line in DOC.read_text().splitlines()]
    return [
        (*row[:3], operation)
        for row in rows
        if len(row) == 4 and row[2] in ("literal", "prefixed")
        for operation in row[3].split(", ")
    ]


def token(seconds_left=3600):
    """An unsigned JWT, which the broker's default validator accepts."""
    now = int(time.time())
    parts = ({"alg": "none"}, {"sub": USER, "iat": now - 7200, "exp": now + seconds_left})
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(encoded).decode() + "."
