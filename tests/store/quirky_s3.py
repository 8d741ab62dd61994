"""A small S3 server on loopback, which can behave as other people's do."""

import base64
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

STAMP = "2024-01-01T00:00:00Z"


class QuirkyS3(ThreadingHTTPServer):
    """`conditions` is quoted, unquoted, ignored, refused or create-only. `fault(method, key)` may give a reply."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.objects, self.lock = {}, threading.Lock()
        self.conditions, self.fault = "quoted", lambda method, key: None
        self.endpoint = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def _etag(data):
    return f'"{hashlib.md5(data).hexdigest()}"'


def _error(status, code, words=""):
    return status, f"<Error><Code>{code}</Code><Message>{words}</Message></Error>".encode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        url = urlsplit(self.path)
        key = unquote(url.path).removeprefix("/bucket").lstrip("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with self.server.lock:
            fault = self.server.fault(self.command, key)
            status, reply = _error(*fault) if fault else self._reply(key, body, parse_qs(url.query))
            stored = self.server.objects.get(key)
        self.send_response(status)
        self.send_header("Content-Length", str(len(reply)))
        if stored is not None:
            self.send_header("ETag", _etag(stored))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply)

    do_GET = do_HEAD = do_PUT = do_DELETE = answer

    def log_message(self, *_):
        pass

    def _reply(self, key, body, query):
        objects = self.server.objects
        if any("checksum" in name.lower() or "trailer" in name.lower() for name in self.headers):
            return _error(400, "InvalidArgument", "Unsupported header")
        if self.command == "PUT":
            return self._put(key, body)
        if self.command == "DELETE":
            objects.pop(key, None)
            return 204, b""
        if not key:
            names = [name for name in sorted(objects) if name.startswith(query.get("prefix", [""])[0])]
            row = "<Contents><Key>{}</Key><Size>{}</Size><LastModified>{}</LastModified></Contents>"
            rows = "".join(row.format(name, len(objects[name]), STAMP) for name in names)
            return 200, f"<ListBucketResult><KeyCount>{len(names)}</KeyCount>{rows}</ListBucketResult>".encode()
        if key not in objects:
            return _error(404, "NoSuchKey")
        if span := self.headers.get("Range"):
            first, last = map(int, span.removeprefix("bytes=").split("-"))
            return 206, objects[key][first : last + 1]
        return 200, objects[key]

    def _put(self, key, body):
        kind, old = self.server.conditions, self.server.objects.get(key)
        match, absent = self.headers.get("If-Match"), self.headers.get("If-None-Match")
        if base64.b64decode(self.headers.get("Content-MD5", "")) != hashlib.md5(body).digest():
            return _error(400, "InvalidDigest")
        if (kind == "refused" and (match or absent)) or (kind == "create-only" and match):
            return _error(501, "NotImplemented")
        version = None if old is None else _etag(old).strip('"' if kind == "unquoted" else "")
        if kind != "ignored" and ((absent and version) or (match and match != version)):
            return _error(412, "PreconditionFailed")
        self.server.objects[key] = body
        return 200, b""
