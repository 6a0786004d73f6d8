"""deeds broker: relays a run's messages and gathers its result, from public data alone."""

import contextlib
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.words import counted
from deeds.broker.configuration import BrokerError, Transcript
from deeds.broker.server import Broker
from deeds.cases.errors import DeedsError
from deeds.launcher.bundles import BROKER_FILE, read_broker_bundle
from deeds.launcher.commands import run_options as options
from deeds.launcher.environment import exit_on_termination, exit_with
from deeds.launcher.events import run_failure
from deeds.launcher.gather import gather
from deeds.launcher.interruption import Interruption
from deeds.launcher.progress import ProgressLine
from deeds.protocol.access import Address
from deeds.protocol.codec import decode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress
from deeds.protocol.session import Parcel


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bundle", type=_bundle, metavar="BUNDLE", help="broker.json from `deeds split`, or its folder"
    )
    parser.add_argument(
        "--listen",
        type=options.address,
        metavar="ADDRESS:PORT",
        help="(default: the bundle's port, on loopback if the agents look there, else on every interface)",
    )
    options.add_output_options(parser, default_out="result.json")
    options.add_lifeline_option(parser)
    options.add_log_options(parser, "info")


def run(arguments: Namespace) -> int:
    started_at = time.time()
    options.configure_logs(arguments)
    log.context.update(bus="broker", phase="relay")
    exit_on_termination()
    out, trace = options.outputs_from(arguments)
    bundle = read_broker_bundle(arguments.bundle)
    if arguments.exit_with_stdin:
        exit_with(0)
    line = ProgressLine(f"waiting for {counted(len(bundle.network.buses), 'bus')}")
    with Interruption(bundle.settings.algorithm) as interruption:
        try:
            broker = Broker(
                bundle.configuration,
                arguments.listen or _default_address(bundle.configuration.terms.broker),
                trace=trace,
                on_progress=lambda parcel: _show(parcel, line),
                is_interrupted=interruption.is_requested,
            )
        except BrokerError as error:
            raise run_failure(error.status, str(error)) from None
        interruption.allow()
        ending = 4, "the broker was stopped"
        try:
            transcript = _relay(broker, line)
            # The buses stay until the result is safe, so that a broker that dies now can still be restarted.
            status = options.conclude(gather(bundle.network, bundle.settings, transcript, started_at), out)
            ending = 0, ""
        except DeedsError as error:
            ending = error.exit_status, str(error)
            raise
        finally:
            broker.stop(*ending)
    return status


def _relay(broker: Broker, line: ProgressLine) -> Transcript:
    try:
        with line:
            return broker.run()
    except BrokerError as error:
        raise run_failure(error.status, str(error)) from None


def _bundle(text: str) -> Path:
    return Path(text, BROKER_FILE) if Path(text).is_dir() else Path(text)


def _default_address(sought: Address) -> Address:
    return sought if sought.is_loopback else Address("[::]" if sought.is_ipv6 else "0.0.0.0", sought.port)


def _show(parcel: Parcel, line: ProgressLine) -> None:
    with contextlib.suppress(ProtocolError):  # The gatherer will name the sender.
        if isinstance(progress := decode(parcel.name, parcel.body), Progress):
            line.update(progress)
