"""A lock on a folder that holds across the nodes of a cluster, and that a dead process does not keep.

`flock` may hold within one node only. So each contender makes a claim, `.claim.RANK.TOKEN`, and may
write once it then sees no other. A claim is void as soon as its process is known to be
dead, or, on another node, when it has not been renewed for `LEASE`. A holder looks for a higher claim before
each write, so one that was wrongly given up for dead does no harm.

flufl.lock makes even a dead neighbour's lock wait for its expiry, and cannot ask a holder to hand over.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

RENEWAL = 1.0  # s
LEASE = 20.0  # s
POLL = 0.05  # s


class TrajectoryBusy(RuntimeError):
    """Another living process runs this trajectory."""


def _machine() -> str:
    """Containers may share a host's name but not its process numbers."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _lives(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - owner["born"]) < 5
    except psutil.Error:
        return False


def _rank(claim: Path) -> int:
    return int(claim.name.split(".")[2])


class Lock:
    """Raises `TrajectoryBusy` if a living process has it, unless told to `wait`.

    A holder with the same `job` is asked to hand over: a scheduler has moved that job here.
    """

    def __init__(self, folder: Path, *, job: str = "", wait: bool = False) -> None:
        self._folder, self._job, self._wait = folder, job, wait
        self._writing, self._ended, self._held = threading.RLock(), threading.Event(), ExitStack()
        self._claim = folder / ".claim"

    def __enter__(self) -> "Lock":
        self._folder.mkdir(parents=True, exist_ok=True)
        while True:
            try:
                self._acquire()
                return self
            except TrajectoryBusy:
                self._held.close()
                if not self._wait:
                    raise
            except BaseException:
                self._held.close()
                raise
            time.sleep(POLL * (1 + os.urandom(1)[0] / 64))

    def __exit__(self, *error: object) -> None:
        with self._writing:
            self._ended.set()
            self._held.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The lock is not handed over within this block. Raises `TrajectoryBusy` if it has been."""
        with self._writing:
            if self._ended.is_set() or self._superseded():
                raise self._busy()
            yield

    def _acquire(self) -> None:
        file = self._held.enter_context((self._folder / ".lock").open("a"))
        earlier = self._claims()
        for claim in earlier:
            self._respect(claim)
        self._lay_claim(_rank(earlier[-1]) + 1 if earlier else 1)
        while any(claim != self._claim and self._standing(claim) for claim in self._claims()):
            if self._superseded():  # Of two that came together, the lower gives way.
                raise self._busy()
            os.utime(self._claim)
            time.sleep(POLL)
        self._flock(file)
        for claim in self._claims():
            if claim != self._claim and not self._standing(claim):
                claim.unlink(missing_ok=True)
        threading.Thread(target=self._renew, daemon=True).start()

    def _respect(self, path: Path) -> None:
        """Raise if this is another job's. On another node, only a renewal shows that its process lives."""
        first = self._standing(path)
        while claim := self._standing(path):
            owner, renewed = claim
            if self._job and owner.get("job") == self._job:
                return
            if owner.get("machine") == _machine() or first is None or renewed != first[1]:
                raise self._busy()
            time.sleep(POLL)

    def _standing(self, claim: Path) -> tuple[dict[str, Any], float] | None:
        """A claim's owner and the time of its renewal; None if it is gone or void."""
        try:
            with claim.open("rb") as file:  # Opening renews what NFS has cached.
                text, renewed = file.read(), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return None
        owner = json.loads(text) if text.endswith(b"}") else {}  # It may be half written.
        if owner.get("machine") == _machine():
            return (owner, renewed) if _lives(owner) else None
        (clock := self._folder / ".lock").touch()  # The nodes' own clocks may differ.
        return (owner, renewed) if clock.stat().st_mtime - renewed < LEASE else None

    def _lay_claim(self, rank: int) -> None:
        self._claim, process = self._folder / f".claim.{rank}.{os.urandom(8).hex()}", psutil.Process()
        owner = {"machine": _machine(), "pid": process.pid, "born": process.create_time(), "job": self._job}
        self._held.callback(self._claim.unlink, missing_ok=True)
        self._claim.write_text(json.dumps(owner), encoding="ascii")

    def _flock(self, file: IO[str]) -> None:
        """Where there is `flock`, it also keeps out version 0.1, which knows no claims."""
        self._held.callback(file.close)  # before the claim goes
        with suppress(ImportError, OSError):
            import fcntl

            for _ in range(10):  # A killed process may take a moment to close its files.
                with suppress(BlockingIOError):
                    return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                time.sleep(POLL)
            raise self._busy()

    def _renew(self) -> None:
        while not self._ended.wait(RENEWAL):
            with suppress(OSError):
                if self._job and self._superseded():
                    self.__exit__()
                else:
                    os.utime(self._claim)

    def _superseded(self) -> bool:
        claims = self._claims()
        return self._claim not in claims or any(map(self._standing, claims[claims.index(self._claim) + 1 :]))

    def _claims(self) -> list[Path]:
        return sorted(self._folder.glob(".claim.*"), key=lambda claim: (_rank(claim), claim.name))

    def _busy(self) -> TrajectoryBusy:
        return TrajectoryBusy(f"Another process is running {self._folder}. Wait for it, or end it.")
