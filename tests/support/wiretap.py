"""A relay on loopback that can fail the way a network does."""

import select
import socket
import threading
from contextlib import suppress


class Wiretap:
    def __init__(self, target_port):
        self.target_port = target_port
        self.silent = False
        """Nothing passes, as with a pulled cable."""
        self.cut_after = None
        """Close once, after this many more bytes to the client."""
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._ending = threading.Event()
        self._threads, self._unanswered = [], []
        self._acceptor = threading.Thread(target=self._accept)
        self._acceptor.start()

    def _accept(self):
        while not self._ending.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                client = self._listener.accept()[0]
                if self.silent:
                    self._unanswered.append(client)
                    continue
                try:
                    server = socket.create_connection(("127.0.0.1", self.target_port))
                except OSError:
                    client.close()
                    continue
                self._threads.append(threading.Thread(target=self._relay, args=(client, server)))
                self._threads[-1].start()

    def _relay(self, client, server):
        peers = {client: server, server: client}
        queued = {client: b"", server: b""}
        with client, server, suppress(OSError):
            for link in peers:
                link.setblocking(False)
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self._ending.is_set():
                sources = [link for link in peers if not queued[peers[link]]]
                readable, writable, _ = select.select(
                    sources, [link for link in peers if queued[link]], [], 0.02
                )
                if self.silent:
                    self._ending.wait(0.01)
                    continue
                for link in writable:
                    queued[link] = queued[link][link.send(queued[link]) :]
                for link in readable:
                    if not (content := link.recv(2**16)):
                        return
                    if link is server and self.cut_after is not None:
                        if len(content) >= self.cut_after:
                            content, self.cut_after = content[: self.cut_after], None
                            client.send(content)
                            return
                        self.cut_after -= len(content)
                    if hasattr(socket, "TCP_QUICKACK"):
                        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                    queued[peers[link]] = content

    def close(self):
        self._ending.set()
        self._acceptor.join()
        for thread in self._threads:
            thread.join()
        for link in (self._listener, *self._unanswered):
            link.close()
