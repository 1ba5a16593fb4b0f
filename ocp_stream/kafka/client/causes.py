"""Says in a line what a Kafka error means and what to mend."""

import socket
import ssl

from aiokafka import errors

from ocp_stream.kafka.client.oauth import TokenError
from ocp_stream.kafka.settings import ConnectionSettings

_RIGHTS = {
    errors.TopicAuthorizationFailedError: "a topic",
    errors.GroupAuthorizationFailedError: "the consumer group",
    errors.TransactionalIdAuthorizationFailed: "a transactional id",
    errors.ClusterAuthorizationFailedError: "the cluster",
}
_TOKEN_REFUSED = "the broker refused the OAuth token; check its expiry, audience and scope"
# OpenSSL's X509_V_ERR codes.
_HOSTNAME_MISMATCH = (62, 64)
_UNKNOWN_ISSUER = (2, 18, 19, 20, 21)


def is_denial(error: BaseException) -> bool:
    """Whether a right is missing, which trying again won't mend."""
    return isinstance(error, tuple(_RIGHTS))


def explain(error: BaseException) -> str:
    """For an error of a client that had connected."""
    detail = ", ".join(map(str, error.args))
    detail = f" ({detail})" if detail else ""
    if resource := _RIGHTS.get(type(error)):
        return f"a right on {resource} is missing{detail}; `ocp-stream check` lists which"
    lost = (errors.KafkaConnectionError, errors.NodeNotReadyError, errors.RequestTimedOutError)
    if isinstance(error, (*lost, errors.KafkaTimeoutError, TimeoutError)):
        return f"Kafka stopped answering{detail}"
    return f"Kafka reported {type(error).__name__}{detail}"


def connection_cause(error: BaseException, settings: ConnectionSettings, logged_in: bool) -> str:
    """Why a first connection failed. `logged_in`: the client believed its login had succeeded."""
    if isinstance(error.__cause__, ssl.SSLError):
        error = error.__cause__
    match error:
        case TokenError():
            return str(error)
        case ssl.SSLCertVerificationError():
            return _certificate_cause(error)
        case socket.gaierror():
            return "the host name is not known; check --bootstrap-servers"
        case TimeoutError():
            return (
                f"no answer in {settings.connect_timeout:g}s; check the address, the firewall "
                "and --security-protocol"
            )
        case errors.SaslAuthenticationFailed() if settings.sasl_mechanism == "OAUTHBEARER":
            return _TOKEN_REFUSED
        case errors.SaslAuthenticationFailed():
            login = f'{settings.sasl_mechanism} login of "{settings.sasl_username}"'
            return f"the broker refused the {login}: wrong user name or password"
        case errors.UnsupportedSaslMechanismError():
            return f"the listener doesn't offer {settings.sasl_mechanism}; check --sasl-mechanism"
        case errors.IllegalSaslStateError():
            plain = "SSL" if settings.uses_tls else "PLAINTEXT"
            return f"the listener doesn't use SASL; try --security-protocol {plain}"
        case ssl.SSLError() | ConnectionResetError() | errors.KafkaConnectionError():
            return _closed_cause(error, settings, logged_in)
        # With several addresses for one name, asyncio joins their errors into one text.
        case OSError() if isinstance(error, ConnectionRefusedError) or "call failed" in str(error):
            return "nothing accepts connections there; is Kafka up, and --bootstrap-servers right?"
    return str(error) or type(error).__name__


def _certificate_cause(error: ssl.SSLCertVerificationError) -> str:
    if error.verify_code in _UNKNOWN_ISSUER:
        return "the broker's certificate is from an unknown CA; give that CA in --ssl-ca-file"
    if error.verify_code in _HOSTNAME_MISMATCH:
        return "the broker's certificate is for another host; connect by a name that it holds"
    return f"the broker's certificate is not valid: {error.verify_message}"


def _closed_cause(error: BaseException, settings: ConnectionSettings, logged_in: bool) -> str:
    """A broker hangs up without a word on a client that speaks the wrong protocol."""
    if logged_in and settings.sasl_mechanism == "OAUTHBEARER":
        # aiokafka mistakes a refused token for a success. The broker hangs up at the next request.
        return _TOKEN_REFUSED
    if logged_in and not settings.uses_sasl:
        secured = "SASL_SSL" if settings.uses_tls else "SASL_PLAINTEXT"
        return f"the listener wants a login; try --security-protocol {secured}"
    if not settings.uses_tls:
        return "the peer hung up; if it is Kafka with TLS, set --security-protocol SSL or SASL_SSL"
    if "ALERT" not in str(error).upper() and not isinstance(error, errors.KafkaConnectionError):
        return "the TLS handshake failed; does the listener use TLS? Check --security-protocol"
    if settings.ssl_cert_file:
        return "the broker refused the client certificate; is it from a CA that the broker trusts?"
    return "the broker ended the TLS session; it may want a client certificate (--ssl-cert-file)"
