"""Protobuf schemas as descriptors. Text goes through protoc, which grpcio-tools brings."""

import binascii
import re
import signal
import subprocess
import sys
from base64 import b64decode
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from ocp_stream.formats.framing import UnusableSchema

MAX_FILE_BYTES = 16 << 20

_SECONDS = 60
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_LOG_LINE = re.compile(r"WARNING: |[IW]\d{4} ")
_GOOGLES = re.compile(r"(google/(?:protobuf|type)/[a-z_]+)\.proto")
# Confluent's registry may spell a map out as a message with this option, which protoc refuses.
# So it is compiled under the name of another option, one that has no effect here.
_MAP_ENTRY = re.compile(r"(?<=\boption)\s+map_entry(?=\s*=)")
_MAP_ENTRY_DISGUISED = " no_standard_descriptor_accessor"
# A registry knows Google's files and these, so no schema refers to them.
_CONFLUENTS = {
    "confluent/meta.proto": """
        syntax = "proto3";
        package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta {
          string doc = 1; map<string, string> params = 2; repeated string tags = 3;
          repeated Rule rules = 4;
        }
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
    """,
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
    "confluent/types/decimal.proto": """
        syntax = "proto3";
        import public "confluent/type/decimal.proto";
    """,
    "confluent/type/variant.proto": """
        syntax = "proto3";
        package confluent.type;
        message Variant { bytes metadata = 1; bytes value = 2; }
    """,
}

Files = dict[str, FileDescriptorProto]
"""By name, each after those that it imports."""


def from_registry(schemas: Sequence[tuple[str, str]]) -> list[FileDescriptorProto]:
    """Of (name, schema), each after its references. A schema is text, or a descriptor in base64."""
    files: Files = {}
    for name, schema in schemas:
        _add(files, name, schema)
    return list(files.values())


def from_file(path: Path) -> list[FileDescriptorProto]:
    """Of a descriptor set, or of a .proto file and those beside it that it imports."""
    try:
        with open(path, "rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UnusableSchema(f"it can't be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise UnusableSchema("it is over 16 MiB")
    files: Files = {}
    if path.suffix == ".proto":
        _add_built_in(files, _imports(path))
        given = _compile(path.parent, path.name, files, "--include_imports")
    else:
        try:
            given = list(FileDescriptorSet.FromString(content).file)
        except DecodeError:
            given = []
        if not given:
            raise UnusableSchema("it is no descriptor set, and its name doesn't end in .proto")
    for file in given:
        _add_built_in(files, file.dependency)
        files.setdefault(file.name, file)
    return list(files.values())


def _imports(path: Path) -> list[str]:
    """What a file imports, also through the files beside it."""
    names = [path.name]
    for name in names:
        with suppress(OSError, ValueError), open(path.parent / name, errors="replace") as stream:
            names += [
                new for new in _IMPORT.findall(stream.read(MAX_FILE_BYTES)) if new not in names
            ]
    return names[1:]


def _add(files: Files, name: str, schema: str) -> None:
    if name in files:
        return
    try:
        file = FileDescriptorProto.FromString(b64decode(schema, validate=True))
        _add_built_in(files, file.dependency)
    except (binascii.Error, ValueError, DecodeError):
        _add_built_in(files, _IMPORT.findall(schema))
        text = _MAP_ENTRY.sub(_MAP_ENTRY_DISGUISED, schema)
        with _scratch() as folder:
            Path(folder, "ocp-schema.proto").write_text(text, "utf-8")
            (file,) = _compile(Path(folder), "ocp-schema.proto", files)
        _as_in_the_text(file.message_type)
    file.name = name
    files[name] = file


def _as_in_the_text(messages: Iterable[DescriptorProto]) -> None:
    """Restore the maps that were spelt out, and number the nested messages as the text does.

    A record's message indexes count only what the text declares, so the entries that protoc has
    made for `map<>` fields go last.
    """
    for message in messages:
        message.nested_type.sort(key=lambda nested: nested.options.map_entry)
        _as_in_the_text(message.nested_type)
        if message.options.no_standard_descriptor_accessor and message.name.endswith("Entry"):
            message.options.map_entry = True


def _add_built_in(files: Files, names: Iterable[str]) -> None:
    for name in names:
        if name in _CONFLUENTS:
            _add(files, name, _CONFLUENTS[name])
        elif name not in files and (match := _GOOGLES.fullmatch(name)):
            try:
                module = import_module(f"{match[1].replace('/', '.')}_pb2")
            except ImportError:
                continue  # Whoever needs it names it as missing.
            file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
            _add_built_in(files, file.dependency)
            files[name] = file


def _scratch() -> TemporaryDirectory[str]:
    try:
        return TemporaryDirectory()
    except OSError:
        # A container with a read-only root still has this one.
        return TemporaryDirectory(dir="/dev/shm")


def _compile(folder: Path, name: str, known: Files, *flags: str) -> list[FileDescriptorProto]:
    """In a process of its own, since protoc prints its errors and may abort.

    Raises `OSError` for a failure that is not the schema's: that must get no record rejected.
    """
    with _scratch() as scratch:
        given, made = Path(scratch, "given"), Path(scratch, "made")
        given.write_bytes(FileDescriptorSet(file=known.values()).SerializeToString())
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", *flags, f"./{name}"]
        command += [f"--descriptor_set_in={given}", f"--descriptor_set_out={made}"]
        try:
            # In its own session, so that Ctrl-C lets it finish.
            done = subprocess.run(
                command, cwd=folder, capture_output=True, timeout=_SECONDS, start_new_session=True
            )
        except subprocess.TimeoutExpired:
            raise UnusableSchema(f"protoc took over {_SECONDS} seconds on it") from None
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines()
            said = " ".join(line for line in lines if not _LOG_LINE.match(line))
            if name in said or -done.returncode in (signal.SIGABRT, signal.SIGSEGV):
                raise UnusableSchema(f"protoc refuses it: {said:.300}")
            raise OSError(f"protoc ended with status {done.returncode}: {said[-300:]}")
        return list(FileDescriptorSet.FromString(made.read_bytes()).file)
