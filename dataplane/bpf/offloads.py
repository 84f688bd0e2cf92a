"""Keeps network cards from cutting up merged packets that they would misread.

Linux notes in a merged TCP packet that it has one outer IPv6 header. A tc program cannot take that note back when it
removes the header, nor add to it for a detour. Linux's own segmentation reads the headers, but a card trusts the note:
i40e refuses such a packet, and ice is told of too few headers. The numbers are those of Linux's uapi headers.
"""

import errno
import fcntl
import socket
import struct
from array import array
from collections.abc import Iterable

from reweave.dataplane.findings import Findings

FEATURE = "tx-ipxip6-segmentation"
HARMLESS_DRIVERS = {"veth"}
"""These pass a merged packet on whole, which is far quicker."""
_SIOCETHTOOL = 0x8946
_GET_DRIVER, _GET_STRINGS, _GET_SET_SIZE, _GET_FEATURES, _SET_FEATURES = 0x03, 0x1B, 0x37, 0x3A, 0x3B
_FEATURE_NAMES = 4
_NAME_BYTES, _DRIVER_BYTES = 32, 192


class Offloads:
    """What `ethtool -k` shows and `ethtool -K` sets, in the network namespace in which this was made."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        (count,) = struct.unpack("16xI", self._ask("lo", struct.pack("IIQ4x", _GET_SET_SIZE, 0, 1 << _FEATURE_NAMES)))
        answer = self._ask("lo", struct.pack(f"3I{count * _NAME_BYTES}x", _GET_STRINGS, _FEATURE_NAMES, count))
        names = [name.rstrip(b"\0").decode() for (name,) in struct.iter_unpack(f"{_NAME_BYTES}s", answer[12:])]
        self._words = -(-count // 32)
        self._word, self._bit = divmod(names.index(FEATURE), 32)

    def mend(self, interfaces: Iterable[str], findings: Findings) -> None:
        """Turn the feature off wherever it may do harm, and name each interface on which it stays."""
        for name in interfaces:
            cause = "its driver keeps it on"
            try:
                if not self._is_on(name) or self._driver(name) in HARMLESS_DRIVERS:
                    continue
                self._turn_off(name)
                if not self._is_on(name):
                    findings.mended.append(f"{FEATURE} off on {name}")
                    continue
            except OSError as error:
                if error.errno == errno.ENODEV:  # That is reported elsewhere.
                    continue
                cause = str(error.strerror)
            findings.trouble.append(
                f"{name} may drop bulk TCP, since {FEATURE} cannot be turned off ({cause}); "
                f"run `ethtool -K {name} {FEATURE} off`, or use the kernel forwarder"
            )

    def close(self) -> None:
        """Leave everything as it is."""
        self._socket.close()

    def _driver(self, interface: str) -> str:
        try:
            answer = self._ask(interface, struct.pack(f"I{_DRIVER_BYTES}x", _GET_DRIVER))
        except OSError as error:
            if error.errno == errno.EOPNOTSUPP:
                return ""
            raise
        return answer[4 : 4 + _NAME_BYTES].rstrip(b"\0").decode(errors="replace")

    def _is_on(self, interface: str) -> bool:
        answer = self._ask(interface, struct.pack(f"2I{16 * self._words}x", _GET_FEATURES, self._words))
        _, _, active, _ = struct.unpack_from("4I", answer, 8 + 16 * self._word)
        return bool(active >> self._bit & 1)

    def _turn_off(self, interface: str) -> None:
        changes = (struct.pack("2I", (word == self._word) << self._bit, 0) for word in range(self._words))
        self._ask(interface, struct.pack("2I", _SET_FEATURES, self._words) + b"".join(changes))

    def _ask(self, interface: str, question: bytes) -> bytes:
        """The kernel writes its answer over the question."""
        buffer = array("B", question)
        fcntl.ioctl(self._socket, _SIOCETHTOOL, struct.pack("16sP16x", interface.encode(), buffer.buffer_info()[0]))
        return buffer.tobytes()
