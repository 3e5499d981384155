"""As much of S3 as one bucket of small files needs, on the loopback address."""

import hashlib
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

BUCKET, KEY = "lake", "dummy-key-id"


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_request(self):
        url, objects = urlsplit(self.path), self.server.objects
        bucket, _, key = unquote(url.path[1:]).partition("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        caller = re.search(r"Credential=([^/]*)", self.headers.get("Authorization", "Credential="))[1]
        if caller != KEY:
            return self.refuse(403, "InvalidAccessKeyId", f"Nobody has the key {caller}")
        if bucket != BUCKET:
            return self.refuse(404, "NoSuchBucket", "No such bucket")
        if self.command == "PUT":
            if self.server.full and body:
                return self.refuse(403, "AccessDenied", "The quota is used up")
            objects[key] = body
            return self.answer(200, b"", ETag=_tag(body))
        if self.command in ("DELETE", "POST"):
            for name in [key] if key else re.findall("<Key>(.*?)</Key>", body.decode()):
                objects.pop(name, None)
            return self.answer(200, b"" if key else b"<DeleteResult/>")
        if not key:
            return self.answer(200, _listing(dict(objects), dict(parse_qsl(url.query))).encode())
        if key not in objects:
            return self.refuse(404, "NoSuchKey", "No such key")
        content, span = objects[key], re.findall(r"\d+", self.headers.get("Range", ""))
        part = content[int(span[0]) : int(span[1]) + 1] if span else content
        return self.answer(206 if span else 200, part, ETag=_tag(content))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_request

    def refuse(self, status, code, message):
        self.answer(status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode())

    def answer(self, status, body, **headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass


def _tag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


def _listing(objects, query):
    prefix, entries = query.get("prefix", ""), {}
    for key in sorted(key for key in objects if key.startswith(prefix)):
        name, slash, _ = key[len(prefix) :].partition("/")
        if slash and query.get("delimiter"):
            entries[name + "/"] = f"<CommonPrefixes><Prefix>{escape(prefix + name)}/</Prefix></CommonPrefixes>"
        else:
            details = f"<Size>{len(objects[key])}</Size><ETag>{_tag(objects[key])}</ETag>"
            entries[key] = f"<Contents><Key>{escape(key)}</Key>{details}</Contents>"
    return f"<ListBucketResult><KeyCount>{len(entries)}</KeyCount>{''.join(entries.values())}</ListBucketResult>"


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.objects, server.full, server.url = {}, False, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
