"""What stands between a service and its primary: an address that moves, or real sentinels."""

import select
import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress

from support.environment import background, eventually, free_port, program


class _Forwarding(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.port)) as far:
            other = {far: self.request, self.request: far}
            while True:
                for end in select.select(list(other), [], [])[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    other[end].sendall(data)


@contextmanager
def moving_address(port):
    """Forwards to its `port`. As with a name in DNS, a change leaves open connections alone."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Forwarding, False) as address:
        address.port, address.daemon_threads, address.request_queue_size = port, True, 128
        address.server_bind()
        address.server_activate()
        address.url = f"redis://127.0.0.1:{address.server_address[1]}"
        threading.Thread(target=address.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield address
        finally:
            address.shutdown()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def sentinels(folder, primary_port, *lines, count=3, tls=False):
    """The ports of sentinels that watch the primary under the name `trips`."""
    with ExitStack() as stack:
        ports = []
        for _ in range(count):
            ports.append(port := free_port())
            config = [
                *("bind 127.0.0.1", f"dir {folder}", "logfile sentinels.log"),
                *(("port 0", f"tls-port {port}") if tls else (f"port {port}",)),
                f"sentinel monitor trips 127.0.0.1 {primary_port} {count // 2 + 1}",
                "sentinel down-after-milliseconds trips 2000",
                "sentinel failover-timeout trips 5000",
                *lines,
            ]
            (path := folder / f"sentinel-{port}.conf").write_text("\n".join(config) + "\n")
            stack.enter_context(background(program("redis-server"), path, "--sentinel"))
            eventually(lambda port=port: _listens(port))
        yield ports
