"""A web server on loopback that serves bytes from a dict, and misbehaves on request."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from physioad.data import download


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, unquote(self.path).lstrip("/")
        server.requests.append((name, self.headers.get("Range")))
        if server.statuses or name not in server.files:
            self.send_error(server.statuses.pop(0) if server.statuses else 404)
            return
        content = server.files[name]
        tag = f'"{hashlib.sha256(content).hexdigest()[:8]}"'
        ranged = server.ranges and "Range" in self.headers
        ranged = ranged and self.headers.get("If-Range", tag) == tag
        first = int(self.headers["Range"][6:-1]) if ranged else 0
        if ranged and first >= len(content):
            self.send_error(416)
            return
        self.send_response(206 if ranged else 200)
        if ranged:
            self.send_header("Content-Range", f"bytes {first}-{len(content) - 1}/{len(content)}")
        if server.tags:
            self.send_header("ETag", tag)
        if server.lengths:
            self.send_header("Content-Length", str(len(content) - first))
        self.end_headers()
        self.wfile.write(content[first:][: server.cut_after])

    def log_message(self, *arguments):
        pass


class FileServer(ThreadingHTTPServer):
    ranges = tags = lengths = True
    cut_after = None  # drop each connection after this many bytes

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.requests, self.statuses = {}, [], []

    def publish(self, project, files):
        """Serve `files`, a dict of names and bytes, as PhysioNet serves a project."""
        sums = "".join(f"{hashlib.sha256(body).hexdigest()} {n}\n" for n, body in files.items())
        for name, body in (files | {"SHA256SUMS.txt": sums.encode()}).items():
            self.files[f"{project}/{name}"] = body

    def handle_error(self, request, client_address):
        """A client that refuses a file hangs up in the middle of it."""


@contextmanager
def serving(cache):
    """A server that stands in for PhysioNet, with downloads cached under `cache`."""
    with FileServer() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PHYSIOAD_PHYSIONET", server.url)
        patch.setenv("PHYSIOAD_CACHE", str(cache))
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(download, "PAUSES_S", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
