"""A name server on loopback, for a name that comes, goes and moves as a container's does."""

import socket
import socketserver
import struct
import threading
from contextlib import contextmanager

_HEADER = struct.Struct("!6H")
_ANSWERED, _NO_SUCH_NAME = 0x8580, 0x8583
_IPV4 = b"\0\1\0\1"


class NameServer(socketserver.UDPServer):
    """Gives every name the address `host`, or denies them all while that is None."""

    host = None
    # How often it has been asked for an IPv4 address.
    questions = 0

    def target(self, port):
        """An address that gRPC looks up here, and nowhere else."""
        return f"dns://127.0.0.1:{self.server_address[1]}/peer.test.:{port}"

    def finish_request(self, request, client_address):
        (query, server), host, record = request, self.host, b""
        question = query[_HEADER.size : query.index(0, _HEADER.size) + 1 + len(_IPV4)]
        if question.endswith(_IPV4):
            self.questions += 1
            if host:
                # The question's name, good for ten minutes as Docker's are.
                record = b"\xc0\x0c" + _IPV4 + struct.pack("!IH", 600, 4) + socket.inet_aton(host)
        flags = _ANSWERED if host else _NO_SUCH_NAME
        header = _HEADER.pack(_HEADER.unpack_from(query)[0], flags, 1, bool(record), 0, 0)
        server.sendto(header + question + record, client_address)


@contextmanager
def name_server():
    with NameServer(("127.0.0.1", 0), None) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
