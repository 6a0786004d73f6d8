"""Where the broker is, and the keys with which a bus joins."""

import ipaddress
import re
from dataclasses import dataclass, field

DEFAULT_PORT = 5555
DEFAULT_TIMEOUT_S = 60.0
MIN_TIMEOUT_S, MAX_TIMEOUT_S = 0.5, 10_000_000
ROUTE_BYTES = 16
"""A connection's routing id is this many random bytes, so that no other peer can claim it."""

_KEY = re.compile(r"[0-9A-Za-z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9_.-]*)(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class Address:
    host: str
    port: int = DEFAULT_PORT

    def __post_init__(self) -> None:
        if not _ADDRESS.fullmatch(str(self)) or self.port > 65535:
            raise ValueError(f"{str(self)!r} is not a host and a port")

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text)
        if not match:
            raise ValueError(
                f"expected HOST:PORT, as in lab1:{DEFAULT_PORT} or [::1]:{DEFAULT_PORT}, not {text!r}"
            )
        return cls(match[1], int(match[2] or DEFAULT_PORT))

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return self.host == "localhost"


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the broker and all the buses of a run agree on."""

    run: str
    """A random name, which tells this run from every other."""
    broker: Address
    timeout_s: float = DEFAULT_TIMEOUT_S
    """How long a bus, or the broker, may stay away."""
    encrypted: bool = True
    """CurveZMQ. Without it, which only loopback allows, a bus's secret key serves as its password."""

    def __post_init__(self) -> None:
        if not MIN_TIMEOUT_S <= self.timeout_s <= MAX_TIMEOUT_S:
            raise ValueError(
                f"timeout must be from {MIN_TIMEOUT_S} to {MAX_TIMEOUT_S:,} seconds, not {self.timeout_s}"
            )


@dataclass(frozen=True, kw_only=True)
class Credentials:
    """What one bus needs to join one run. Keys are Z85 text."""

    terms: Terms
    bus: int
    secret_key: str = field(repr=False)
    broker_key: str

    def __post_init__(self) -> None:
        check_keys(self.secret_key, self.broker_key)
        if not self.terms.encrypted and not self.terms.broker.is_loopback:
            raise ValueError(
                f"without encryption, the broker must be on loopback, not at {self.terms.broker}"
            )


def check_keys(*keys: str) -> None:
    if not all(map(_KEY.fullmatch, keys)):
        raise ValueError("a key is damaged: it must be 40 characters of Z85")
