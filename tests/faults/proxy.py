"""A TCP proxy on loopback, in front of one of the tests' own servers, that drops or freezes connections."""

import select
import socket
import threading
from contextlib import contextmanager, suppress


class Proxy:
    def __init__(self, server):
        self._port, self._listener = server.port, socket.create_server(("127.0.0.1", 0))
        self.url = server.url.replace(f":{server.port}/", f":{self._listener.getsockname()[1]}/")
        self.traps = []
        """Each is (marker, at_commit), and cuts the next connection that sends the marker. With `at_commit`,
        the cut comes when the server has answered that transaction's COMMIT."""
        self._clients, self._deaf, self._flowing = set(), set(), threading.Event()
        self._flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def drop(self):
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def forget(self):
        """As a firewall does: open connections lose all that they send, and new ones work."""
        self._deaf |= self._clients

    @contextmanager
    def frozen(self):
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        self._clients.add(client)
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._port)) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._relay(client, server)
        self._clients.discard(client)

    def _sprung_by(self, data):
        with suppress(IndexError):
            return self.traps.pop(0) if self.traps[0][0] in data else None

    def _relay(self, client, server):
        is_doomed = False
        while True:
            source = select.select([client, server], [], [])[0][0]
            if not (data := source.recv(1 << 16)):
                return
            self._flowing.wait()
            if client in self._deaf:
                continue
            if source is client and (trap := self._sprung_by(data)):
                if not trap[1]:
                    return
                is_doomed = True
            elif source is server and is_doomed and b"COMMIT" in data:
                return
            (server if source is client else client).sendall(data)
