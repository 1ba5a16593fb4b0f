"""Secrets and certificates, from settings and their files. No error here quotes a secret."""

import ssl
from pathlib import Path

from ocp_stream import logs
from ocp_stream.errors import InputError
from ocp_stream.kafka.settings import ConnectionSettings

MAX_SECRET_BYTES = 64 << 10


def read_secret(value: str | None, file: Path | None, flag: str) -> str | None:
    """The value, or else the file's text. From now on it is kept out of the logs."""
    secret = value if file is None else read_secret_file(file, flag)
    logs.hide(secret)
    return secret


def read_secret_file(file: Path, flag: str) -> str:
    """Its text, without the line end that editors add."""
    try:
        with open(file, "rb") as stream:
            content = stream.read(MAX_SECRET_BYTES + 1)
        secret = content.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        # The path is left out: a secret given to the wrong setting would stand there.
        raise InputError(f"{flag}: can't read the file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{flag}: {file} is not UTF-8 text") from None
    if not secret or len(content) > MAX_SECRET_BYTES:
        raise InputError(f"{flag}: {file} is {'over 64 KiB' if secret else 'empty'}")
    return secret


def sasl_password(settings: ConnectionSettings) -> str | None:
    return read_secret(settings.sasl_password, settings.sasl_password_file, "--sasl-password-file")


def tls_context(settings: ConnectionSettings) -> ssl.SSLContext:
    require_readable(settings.ssl_ca_file, "--ssl-ca-file")
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    except ssl.SSLError:
        raise InputError(
            f"--ssl-ca-file: {settings.ssl_ca_file} holds no PEM certificate; "
            "convert a JKS or PKCS#12 store first"
        ) from None
    context.check_hostname = settings.ssl_check_hostname
    # Python 3.13 turned this on. It refuses many private CAs that Kafka's own clients accept.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.ssl_cert_file:
        _load_identity(context, settings.ssl_cert_file, settings)
    return context


def _load_identity(context: ssl.SSLContext, cert: Path, settings: ConnectionSettings) -> None:
    require_readable(cert, "--ssl-cert-file")
    require_readable(settings.ssl_key_file, "--ssl-key-file")
    key = settings.ssl_key_file or cert
    password = read_secret(
        settings.ssl_key_password, settings.ssl_key_password_file, "--ssl-key-password-file"
    )
    cause = "they must be a PEM certificate and its private key"

    # Without a callback OpenSSL would prompt on the terminal.
    def unlock() -> str:
        nonlocal cause
        cause = "the key's password is wrong"
        if password is None:
            cause = "the key is encrypted; set OCP_SSL_KEY_PASSWORD or --ssl-key-password-file"
        return password or ""

    try:
        context.load_cert_chain(cert, key, unlock)
    except (ssl.SSLError, ValueError) as error:
        if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
            cause = "the key is not that of the certificate"
        raise InputError(f"can't use the certificate {cert} with the key {key}: {cause}") from None


def require_readable(file: Path | None, flag: str) -> None:
    if file is None:
        return
    if "-----BEGIN" in str(file):
        raise InputError(f"{flag} takes the path of a file, not its content")
    try:
        open(file, "rb").close()
    except OSError as error:
        raise InputError(f"{flag}: can't read {file}: {error.strerror}") from None
