"""What deploy/, docs/ and the README name must exist."""

import re
from functools import cache
from urllib.parse import unquote

import click
import pytest

from ocp_stream.cli.main import cli
from ocp_stream.monitoring.catalog import METRICS as RUN_METRICS
from ocp_stream.monitoring.catalog import SERVE_METRICS
from tests.deploy.tools import DEPLOY, ROOT, rules

METRICS = RUN_METRICS | SERVE_METRICS
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])
FILES = [
    *PAGES,
    *sorted(path for path in DEPLOY.rglob("*") if path.is_file()),
    *sorted(ROOT.glob(".github/workflows/*")),
    ROOT / "Dockerfile",
]
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
DECLARED_FLAG = re.compile(r'\b(?:add\w*|option)\(\s*"(--[\w-]+)"')
OTHER_PROGRAM = re.compile(
    r"\b(?:docker|kubectl|curl|pip|uv|pytest|apt-get|git|keytool|protoc|openssl|kcat|kafka-[a-z-]+\.sh"
    r"|kafka-(?:acls|topics|configs|consumer-groups|console-\w+)|COPY|HEALTHCHECK)[ ,].*"
)
OWN_CALL = re.compile(r"ocp-stream ([a-z]+)((?: [^`|#;&\n]*)?)")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@cache
def flags_by_command():
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    return {name: flags_of(command, context) for name, command in commands.items()}


def flags_of(command, context):
    own = {flag for p in command.get_params(context) for flag in p.opts + p.secondary_opts}
    inner = getattr(command, "commands", {}).values()
    return own.union(*(flags_of(each, context) for each in inner))


def own_flags():
    return set().union(*flags_by_command().values(), ["--version"])


@cache
def script_flags():
    folders = ("examples", "benchmarks", "devtools", "tests")
    texts = (path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return {flag for text in texts for flag in DECLARED_FLAG.findall(text)}


def unknown_flags(text):
    text = re.sub(r"\]\([^)]*\)", "", re.sub(r"\\\n\s*", " ", text))
    unknown = {
        f"{name} {flag}"
        for name, rest in OWN_CALL.findall(text)
        if name in flags_by_command()
        for flag in set(FLAG.findall(rest)) - flags_by_command()[name]
    }
    ours = "\n".join(OTHER_PROGRAM.sub("", part) for part in re.split(r"[`\n]", text))
    return unknown | set(FLAG.findall(ours)) - own_flags() - script_flags()


def unknown_variables(text):
    known = {f"OCP_{flag[2:].upper().replace('-', '_')}" for flag in own_flags()}
    named = re.findall(r"\bOCP_[A-Z0-9_]*[A-Z0-9](?![\w*{])", text)
    return set(named) - known - {"OCP_TEST_BOOTSTRAP_SERVERS"}


def unknown_metrics(text):
    known = {*METRICS, *(rule["record"] for rule in rules() if "record" in rule), "ocp_stream"}
    known |= {"ocp_app", "ocp_kafka"}  # The pytest fixtures.
    for name, metric in METRICS.items():
        if metric.kind == "histogram":
            known |= {f"{name}_bucket", f"{name}_sum", f"{name}_count"}
    return set(re.findall(r"(?<![\w/.-])ocp(?:_\w+|:[a-z_]+:\w+)", text)) - known


def anchors(page):
    titles = re.findall(r"^#+ +(.*)", prose(page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def broken_links(page, text):
    text = re.sub(r"`[^`\n]*`", "", prose(text))
    for link in re.findall(r'(?:\]\(|src=")(?![a-z]+:)([^)"\s]+)', text):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            yield link


@each(FILES)
def test_every_metric_named_exists(path):
    assert unknown_metrics(path.read_text()) == set()


@each(FILES)
def test_every_flag_and_variable_named_exists(path):
    assert unknown_flags(path.read_text()) | unknown_variables(path.read_text()) == set()


@each(PAGES)
def test_every_relative_link_resolves(path):
    assert list(broken_links(path, path.read_text())) == []


def test_every_metric_is_documented():
    page = (ROOT / "docs/reference/monitoring.md").read_text()
    assert [name for name in METRICS if f"`{name}`" not in page] == []


def test_the_checks_notice_a_wrong_name():
    assert unknown_metrics("rate(ocp_prediction_total[5m]) ocp_coverage") == {
        "ocp_prediction_total"
    }
    assert unknown_variables("OCP_ALPHA, OCP_ALFA, OCP_* and OCP_SASL_*") == {"OCP_ALFA"}
    assert unknown_flags("`--alfa`, `docker run --rm` and `--alpha`") == {"--alfa"}
    assert unknown_flags("ocp-stream pipe --workers 2") == {"pipe --workers"}
    links = "[a](monitoring.md#alerts) [b](monitoring.md#none) [c](none.md) [d](https://x.example)"
    assert list(broken_links(ROOT / "docs/reference/any.md", links)) == [
        "monitoring.md#none",
        "none.md",
    ]
