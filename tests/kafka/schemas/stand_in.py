"""A small registry with Confluent's REST API, which a test can break."""

import json
import re
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class StandIn:
    """`fault` is an HTTP status for every answer, or "hang up". `login` is the header it wants."""

    def __init__(self, tls=None, first_id=1):
        self.schemas, self.subjects, self.requests = {}, {}, []
        self.fault = self.login = self.refusal = None
        self.delay = 0.0
        self.headers = {}
        """Of the latest request."""
        self.next_id = first_id
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def add(self, subject, schema, kind="AVRO", references=()):
        """The prefix of a record with this schema."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        body = {"schema": text, "schemaType": kind, "references": list(references)}
        return b"\0" + self._register(subject, body)["id"].to_bytes(4)

    def _register(self, subject, body):
        if known := self._find(subject, body):
            return known
        id, self.next_id = self.next_id, self.next_id + 1
        versions = self.subjects.setdefault(subject, [])
        entry = {name: body[name] for name in ("schema", "references") if body.get(name)}
        if body.get("schemaType", "AVRO") != "AVRO":
            entry["schemaType"] = body["schemaType"]
        entry |= {"id": id, "guid": str(uuid.uuid4()), "subject": subject}
        entry["version"] = len(versions) + 1
        self.schemas[str(id)] = self.schemas[entry["guid"]] = entry
        versions.append(entry)
        return entry

    def _find(self, subject, body):
        same = (each for each in self.subjects.get(subject, ()) if each["schema"] == body["schema"])
        return next(same, None)

    def answer(self, path, body, subject=None):
        missing = 404, {"error_code": 40403, "message": "Schema not found"}
        if path == "/subjects":
            return 200, list(self.subjects)
        if match := re.fullmatch(r"/schemas/(?:ids|guids)/([^/]+)", path):
            # As among contexts, where the subject chooses between schemas of the same id.
            for name, versions in self.subjects.items():
                own = [each for each in versions if str(each["id"]) == match[1]]
                if own and name.rpartition(":")[2] == subject:
                    return 200, own[0]
            return (200, self.schemas[match[1]]) if match[1] in self.schemas else missing
        if not (match := re.fullmatch(r"/subjects/([^/]+)(/versions)?(?:/(\d+))?", path)):
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        subject = unquote(match[1])
        if body and match[2]:
            return self.refusal or (200, self._register(subject, body))
        if body:
            return (200, found) if (found := self._find(subject, body)) else missing
        versions = {each["version"]: each for each in self.subjects.get(subject, ())}
        if match[3]:
            return (200, versions[int(match[3])]) if int(match[3]) in versions else missing
        return (200, list(versions)) if versions else missing


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server.registry, urlsplit(self.path).path
        registry.requests.append(path)
        registry.headers = self.headers
        (subject,) = parse_qs(urlsplit(self.path).query).get("subject", [None])
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        time.sleep(registry.delay)
        if registry.fault == "hang up":
            return
        if registry.fault:
            status, data = registry.fault, {}
        elif registry.login and self.headers.get("Authorization") != registry.login:
            status, data = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            status, data = registry.answer(path, body and json.loads(body), subject)
        content = json.dumps(data).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Location", "/moved")
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
