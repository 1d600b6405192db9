"""A link for UDP on the loopback, with a rate, a delay and a queue that drops what does not fit."""

from __future__ import annotations

import select
import socket
import threading
import time
from collections import deque

# Those of IPv4 and UDP, which take up the link too.
HEADER_BYTES = 28
LONGEST_PACKET = 1500


class SlowLink:
    """What is sent to its `port` reaches the `target` port, and answers go back."""

    def __init__(self, target: int, megabits: float, delay: float, queue: float) -> None:
        """The `delay` holds in each direction. It and the `queue` are in seconds."""
        self.rate, self.delay, self.queue = megabits * 1e6 / 8, delay, queue
        self.sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        for end in self.sockets:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
            end.bind(("127.0.0.1", 0))
        self.port: int = self.sockets[0].getsockname()[1]
        self.peers = [("127.0.0.1", 0), ("127.0.0.1", target)]
        for side in range(2):
            threading.Thread(target=self._carry, args=[side], daemon=True).start()

    def _carry(self, side: int) -> None:
        packets: deque[tuple[float, bytes]] = deque()
        free_at = 0.0
        while True:
            pause = max(packets[0][0] - time.monotonic(), 0) if packets else None
            if select.select([self.sockets[side]], [], [], pause)[0]:
                packet, self.peers[side] = self.sockets[side].recvfrom(1 << 16)
                now, size = time.monotonic(), len(packet) + HEADER_BYTES
                if size <= LONGEST_PACKET and free_at - now <= self.queue:
                    free_at = max(free_at, now) + size / self.rate
                    packets.append((free_at + self.delay, packet))
            while packets and packets[0][0] <= time.monotonic():
                self.sockets[1 - side].sendto(packets.popleft()[1], self.peers[1 - side])
