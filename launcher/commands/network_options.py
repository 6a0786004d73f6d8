"""The flags that describe a communication network."""

from argparse import ArgumentParser, _ArgumentGroup


def add_network_options(parser: ArgumentParser) -> _ArgumentGroup:
    group = parser.add_argument_group("the time on a network, computed without waiting")
    group.add_argument(
        "--latency-ms", type=float, metavar="MS", help="of each message, one way from a bus to its neighbour"
    )
    group.add_argument("--bandwidth-mbps", type=float, metavar="B", help="of each link, each way, in Mbit/s")
    group.add_argument(
        "--network-table",
        metavar="TABLE",
        help="CSV or xlsx with from, to, latency_ms and bandwidth_mbps, for the links that differ",
    )
    return group
