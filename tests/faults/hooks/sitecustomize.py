"""Python loads this into each process of a cluster, which lets a test hold a solve or set a clock."""

import os
import signal
import sys
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

FOLDER = Path(os.environ["FAULTS_FOLDER"])


def hold_solves():
    from hourahead.solver import solving

    solve = solving.solve

    def held(*arguments):
        with suppress(FileNotFoundError):
            (FOLDER / "hold").rename(FOLDER / f"held-{os.getpid()}")
            os.kill(os.getpid(), signal.SIGSTOP)
        return solve(*arguments)

    solving.solve = held


def shift_clock():
    from hourahead.app import clock

    wall_clock = clock.wall_clock

    def shifted():
        for name in (f"clock-{os.getpid()}", "clock"):
            with suppress(FileNotFoundError, ValueError):
                return wall_clock() + timedelta(seconds=float((FOLDER / name).read_text()))
        return wall_clock()

    clock.wall_clock = shifted


if "hourahead.app.jobs.solver_host" in sys.orig_argv:
    hold_solves()
else:
    shift_clock()
