"""`ocp-stream serve` as a process, and a client for it."""

import http.client
import json
import sys
from contextlib import closing, contextmanager

from tests.monitoring.running import running
from tests.monitoring.scrape import until


class Client:
    def __init__(self, port, headers=None, tls=None):
        self.address, self._headers, self._tls = ("127.0.0.1", port), headers or {}, tls

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(*self.address, timeout=30, context=self._tls)
        return http.client.HTTPConnection(*self.address, timeout=30)

    def ask(self, method, path, body=None, **headers):
        """The status and the body, decoded if it is JSON."""
        with closing(self.connect()) as connection:
            raw = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, raw, self._headers | headers)
            response = connection.getresponse()
            is_json = response.getheader("Content-Type") == "application/json"
            return response.status, (json.loads if is_json else bytes.decode)(response.read())

    def get(self, path):
        return self.ask("GET", path)

    def sets(self, body):
        return self.ask("POST", "/v1/sets", body)


@contextmanager
def serving(*flags, **client_options):
    """The process, once it is ready, and a client."""
    command = [sys.executable, "-m", "ocp_stream", "serve", "--port=0", *map(str, flags)]
    with running(*command) as server:
        client = Client(int(server.find(r"127\.0\.0\.1:(\d+)/v1/sets")[1]), **client_options)
        until(lambda: client.get("/readyz")[0] == 200)
        yield server, client
        assert not any("Traceback" in line for line in server.lines()), server.lines()
