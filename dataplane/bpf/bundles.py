"""The links of several circuits as the programs see them: each bucket names a circuit, or is woven."""

from collections import Counter
from collections.abc import Mapping

from reweave.dataplane.bpf.groups import reassigned
from reweave.dataplane.bpf.structs import BUNDLE, PORT, U32, WOVEN, csid
from reweave.dataplane.ebpf.libbpf import Map
from reweave.dataplane.router import Router
from reweave.dataplane.tables import MAX_BUCKETS


class Bundles:
    """The map of them. Circuits are known by their places in `Router.bundles`. `ports` are packed, by `Port.key`."""

    def __init__(self, router: Router, held: Map, ports: Mapping[int, bytes]) -> None:
        """Take up the buckets that the map holds. Those of an interface that is no circuit now go to one that is."""
        self._map, self._ports = held, ports
        self._keys = {neighbour: [port.key for port in own] for neighbour, own in router.bundles.items()}
        self._buckets = {neighbour: [0] * MAX_BUCKETS for neighbour in self._keys}
        for neighbour, keys in self._keys.items():
            if value := held.get(U32.pack(csid(neighbour))):
                now = {_index(ports[key]): place for place, key in enumerate(keys)}
                places = {old: now[index] for old, index in enumerate(_indexes(value)) if index and index in now}
                buckets = BUNDLE.unpack(value)[-1]
                spare = next((places[old] for old in buckets if old in places), 0)
                self._buckets[neighbour] = [WOVEN if old == WOVEN else places.get(old, spare) for old in buckets]

    def interfaces(self) -> set[int]:
        """The indexes of all that the map holds."""
        return {index for _, value in self._map.items() for index in _indexes(value)}

    def spread(self, neighbour: int, buckets: Mapping[int, int]) -> None:
        """As `Forwarder.set_circuits`, in one step."""
        shares = Counter({self._keys[neighbour].index(key): count for key, count in buckets.items()})
        if shares.total() > MAX_BUCKETS:
            raise ValueError(f"circuits have {shares.total()} buckets, which is more than {MAX_BUCKETS}")
        if +shares:
            shares[WOVEN] = MAX_BUCKETS - shares.total()
            self._buckets[neighbour] = reassigned(self._buckets[neighbour], +shares)
            self._map.put(U32.pack(csid(neighbour)), self._packed(neighbour))

    def mend(self, ports: Mapping[int, bytes]) -> None:
        """Go by these ports."""
        self._ports = ports
        self._map.mirror({U32.pack(csid(neighbour)): self._packed(neighbour) for neighbour in self._keys})

    def _packed(self, neighbour: int) -> bytes:
        keys, buckets = self._keys[neighbour], self._buckets[neighbour]
        in_use = sum(1 << place for place in {*buckets} - {WOVEN})
        return BUNDLE.pack(len(keys), in_use, b"".join(map(self._ports.__getitem__, keys)), bytes(buckets))


def _index(port: bytes) -> int:
    return int(PORT.unpack(port)[0])


def _indexes(bundle: bytes) -> list[int]:
    count, _, ports, _ = BUNDLE.unpack(bundle)
    return [index for index, _, _ in PORT.iter_unpack(ports[: count * PORT.size])]
