"""A soft IOC that can be reached from this computer only."""

import asyncio
import os
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from caproto import WriteNotifyRequest
from caproto.asyncio.server import Context, VirtualCircuit

from bluesky_tomo.drivers.epics.emulator import WITH_COMPLETION, Record
from bluesky_tomo.errors import InputError
from bluesky_tomo.sim.optical_table import HOST, OpticalTable

_TICK = 0.02


class _Circuit(VirtualCircuit):
    """Takes writes as EPICS base does. caproto's own server would start each one at once."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._unfinished: dict[int, asyncio.Task[None]] = {}

    async def _process_command(self, command: Any) -> Any:
        self._command = command
        return await super()._process_command(command)

    async def _start_write_task(self, handle_write: Any) -> None:
        WITH_COMPLETION.set(isinstance(self._command, WriteNotifyRequest))
        if not WITH_COMPLETION.get():
            await handle_write()
            return
        # A channel has room for one such write. A second holds up the whole connection.
        if earlier := self._unfinished.get(self._command.sid):
            await asyncio.wait([earlier])
        self._unfinished[self._command.sid] = self.tasks.create(handle_write())


class _Server(Context):
    CircuitClass = _Circuit

    async def broadcast_beacon_loop(self) -> None:
        """Announce nothing: clients are told where this IOC is."""


class SoftIoc:
    """Serves records by name, on a thread of its own. It can be started again once closed.

    Parameters
    ----------
    port
        For searches and for connections; 0 takes a free one.
    """

    def __init__(self, port: int = 0) -> None:
        self.records: dict[str, Record] = {}
        self.port = _free(port)
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Return once it is serving."""
        # caproto reads these only from the environment, and would prepare to broadcast.
        os.environ.update(EPICS_CAS_BEACON_ADDR_LIST=HOST, EPICS_CAS_AUTO_BEACON_ADDR_LIST="NO")
        serving: Future[None] = Future()

        def run() -> None:
            try:
                asyncio.run(self._serve(serving))
            except Exception as error:
                if serving.done():
                    raise
                serving.set_exception(error)

        self._closed.clear()
        self._thread = threading.Thread(target=run, name="soft IOC", daemon=True)
        self._thread.start()
        serving.result()

    def close(self) -> None:
        """Drop every client, as an IOC that dies does."""
        self._closed.set()
        if self._thread is not None:
            self._thread.join()

    async def _serve(self, serving: "Future[None]") -> None:
        database = {}
        for name, record in self.records.items():
            await record.boot()
            database[name] = record.fields["VAL"]
            database |= {f"{name}.{key}": field for key, field in record.fields.items()}
        server = _Server(database, [HOST])
        server.ca_server_port = self.port

        async def keep_updated(_: Any) -> None:
            while True:
                for record in self.records.values():
                    await record.update()
                if not serving.done():
                    serving.set_result(None)
                await asyncio.sleep(_TICK)

        running = asyncio.create_task(server.run(startup_hook=keep_updated))
        while not self._closed.is_set() and not running.done():
            await asyncio.sleep(_TICK)
        for circuit in list(server.circuits):
            circuit.client.close()
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


def serve(table: OpticalTable, name: str, record: Record) -> Record:
    """Add a record to the table's IOC, and point clients there and nowhere else."""
    ioc = table.serve("soft IOC", lambda: SoftIoc(table.epics_port))
    ioc.records[name], address = record, f"{HOST}:{ioc.port}"
    table.contents["epics_addresses"] = [address]
    table.environment |= {"EPICS_CA_ADDR_LIST": address, "EPICS_CA_AUTO_ADDR_LIST": "NO"}
    return record


def _free(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return probe.getsockname()[1]
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve EPICS on port {port}: {error}") from None
