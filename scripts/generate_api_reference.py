"""Rewrite the tables of docs/reference/api.md from protos/ and the access rules."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
    ServiceDescriptorProto,
)

from feedermarket_services.access import RULES

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/reference/api.md"
MARK = "<!-- The rest of this page is written by scripts/generate_api_reference.py. -->"

# A comment is found by its path of field numbers and list positions in the file's descriptor.
_SERVICE = FileDescriptorProto.SERVICE_FIELD_NUMBER
_METHOD = ServiceDescriptorProto.METHOD_FIELD_NUMBER
_MESSAGE = FileDescriptorProto.MESSAGE_TYPE_FIELD_NUMBER
_FIELD = DescriptorProto.FIELD_FIELD_NUMBER


def current_page() -> str:
    """The page's own text, then tables of the protos as they now stand."""
    files = _compiled_protos()
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK, "", "## Calls"]
    lines += (line for file in files for line in _services(file))
    for file in files:
        name = Path(file.name).name
        lines += ["", f"## Messages of [{name}](../../protos/{file.name})", *_messages(file)]
    return "\n".join(lines) + "\n"


def _compiled_protos() -> list[FileDescriptorProto]:
    protos = ROOT / "protos"
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "descriptors")
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={protos}"]
        flags = ["--include_source_info", f"--descriptor_set_out={out}"]
        subprocess.run([*protoc, *flags, *protos.rglob("*.proto")], check=True)
        return sorted(FileDescriptorSet.FromString(out.read_bytes()).file, key=lambda f: f.name)


def _services(file: FileDescriptorProto) -> Iterator[str]:
    comments = _comments(file)
    for at, service in enumerate(file.service):
        yield from ("", f"### {service.name}", "", comments[_SERVICE, at], "")
        yield from ("| Call | Roles | Does | Messages |", "|---|---|---|---|")
        for place, method in enumerate(service.method):
            roles = ", ".join(RULES[method.name].roles)
            request = "stream of " * method.client_streaming + _link(method.input_type, "request")
            reply = "stream of " * method.server_streaming + _link(method.output_type, "response")
            does = comments[_SERVICE, at, _METHOD, place]
            yield f"| `{method.name}` | {roles} | {does} | {request}, {reply} |"


def _messages(file: FileDescriptorProto) -> Iterator[str]:
    comments = _comments(file)
    for at, message in enumerate(file.message_type):
        yield from ("", f"### {message.name}", "", comments[_MESSAGE, at])
        if message.field:
            yield from ("", "| Field | Type | Meaning |", "|---|---|---|")
        for place, field in enumerate(message.field):
            meaning = comments[_MESSAGE, at, _FIELD, place]
            yield f"| `{field.name}` | {_type_of(field, message)} | {meaning} |"


def _type_of(field: FieldDescriptorProto, message: DescriptorProto) -> str:
    scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    name = _link(field.type_name) if field.type_name else scalar
    if field.label == field.LABEL_REPEATED:
        return f"repeated {name}"
    if field.proto3_optional:
        return f"optional {name}"
    if field.HasField("oneof_index"):
        return f"{name}, in oneof `{message.oneof_decl[field.oneof_index].name}`"
    return name


def _link(full_name: str, text: str = "") -> str:
    name = full_name.rpartition(".")[2]
    return f"[{text or name}](#{name.lower()})"


def _comments(file: FileDescriptorProto) -> dict[tuple[int, ...], str]:
    return {
        tuple(location.path): " ".join(location.leading_comments.split()).replace("|", r"\|")
        for location in file.source_code_info.location
    }


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
