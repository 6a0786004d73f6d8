"""deeds broker: relays a run's messages and gathers its result, from public data alone."""

import contextlib
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from deeds.analysis.words import counted
from deeds.broker.configuration import BrokerError
from deeds.broker.server import Broker
from deeds.cases.errors import DeedsError, InputError
from deeds.launcher.bundles import BROKER_FILE, BrokerBundle, read_broker_bundle
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.live_options import JOURNAL_HELP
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
    parser.add_argument("--journal", metavar="FILE", help=f"in a live run, {JOURNAL_HELP}")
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
    address = arguments.listen or _default_address(bundle.configuration.terms.broker)
    if bundle.live:
        return _operate(bundle, address, arguments, out, trace)
    if arguments.journal:
        raise InputError(f"--journal is for a live run, and {arguments.bundle} was split without --lookahead")
    line = ProgressLine(f"waiting for {counted(len(bundle.network.buses), 'bus')}")
    with Interruption(bundle.settings.algorithm) as interruption:
        with _broker_errors():
            broker = Broker(
                bundle.configuration,
                address,
                trace=trace,
                on_progress=lambda parcel: _show(parcel, line),
                is_interrupted=interruption.is_requested,
            )
        interruption.allow()
        # The buses stay until the result is safe, so that a broker that dies now can still be restarted.
        with _stopping(broker):
            with _broker_errors(), line:
                transcript = broker.run()
            return options.conclude(gather(bundle.network, bundle.settings, transcript, started_at), out)


def _operate(
    bundle: BrokerBundle, address: Address, arguments: Namespace, out: Path | None, trace: Path | None
) -> int:
    from deeds.launcher.commands.live_run import Conductor, journal_from
    from deeds.launcher.live.broker_loop import BrokerLoop
    from deeds.launcher.live.job import LiveJob

    assert bundle.live
    with journal_from(arguments, out, trace) as path:
        job = LiveJob(bundle.network, bundle.settings, bundle.live, None, path)
        conductor, journal = Conductor(job, out, keeps_journal=bool(arguments.journal)), job.open_journal()
        with journal.locked(), Interruption(bundle.settings.algorithm, is_live=True) as interruption:
            loop, stop = BrokerLoop(bundle, journal), interruption.is_requested
            with _broker_errors():
                broker = Broker(
                    bundle.configuration, address, trace=trace, is_interrupted=stop, orders=loop.orders
                )
            interruption.allow()
            with _stopping(broker):
                status = conductor.conduct(_broker_errors()(lambda: loop.run(broker, conductor.show_news)))
        conductor.clear_up()
        return status


@contextlib.contextmanager
def _stopping(broker: Broker) -> Iterator[None]:
    ending = 4, "the broker was stopped"
    try:
        yield
        ending = 0, ""
    except DeedsError as error:
        ending = error.exit_status, str(error)
        raise
    finally:
        broker.stop(*ending)


@contextlib.contextmanager
def _broker_errors() -> Iterator[None]:
    try:
        yield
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
