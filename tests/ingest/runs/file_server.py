"""A web server for a folder, on loopback, that misbehaves on request."""

import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class FileServer(ThreadingHTTPServer):
    """`fault(path, tries)` gives a status, that and headers, or slow, silent, cut, whole, shifted or page."""

    request_queue_size = 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.fault = lambda path, tries: None
        self.requests, self.bytes_sent, self.agents = [], 0, set()
        self.lock, self.active, self.most_active = threading.Lock(), 0, 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients hang up once they have what they need."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        server, path = self.server, unquote(urlsplit(self.path).path)
        with server.lock:
            request = path, self.headers.get("Range")
            fault = server.fault(path, server.requests.count(request))
            server.requests.append(request)
            server.agents.add(self.headers["User-Agent"])
            server.active += 1
            server.most_active = max(server.most_active, server.active)
        time.sleep({"slow": 0.05, "silent": 1}.get(str(fault), 0))
        with server.lock:
            server.active -= 1
        self.answer(server.folder / path.lstrip("/"), fault)

    def answer(self, file, fault):
        if isinstance(fault, tuple):
            return self.reply(fault[0], b"<html>no</html>", fault[1])
        if isinstance(fault, int) or not file.exists():
            return self.reply(fault if isinstance(fault, int) else 404, b"no")
        if file.is_dir() or fault == "page":
            links = "".join(f'<a href="{child.name}">x</a>' for child in file.glob("*"))
            return self.reply(200, f'<html><a href="../">up</a>{links}</html>'.encode())
        content, headers = file.read_bytes(), {"ETag": f'"{file.stat().st_mtime_ns}"'}
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not asked or fault == "whole":
            return self.reply(200, content, headers, cut=fault == "cut")
        first, last = int(asked[1]) + (fault == "shifted"), min(int(asked[2] or len(content)), len(content) - 1)
        if first >= len(content):
            return self.reply(416, b"")
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        return self.reply(206, content[first : last + 1], headers, cut=fault == "cut")

    def reply(self, status, body, headers=(), cut=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        with self.server.lock:
            self.server.bytes_sent += len(body)
        self.wfile.write(body[: len(body) // 2] if cut else body)
        self.close_connection = cut
