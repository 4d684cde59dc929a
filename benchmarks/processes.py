"""What a whole process takes."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from itertools import pairwise

import psutil


def measure(command):
    """Its output, or None if it fails, and its figures. `silent_s` is the longest wait for progress."""
    moments, used, peak = [time.perf_counter()], cpu_of_children(), 0
    with (
        tempfile.TemporaryFile("w+") as output,
        psutil.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as process,
    ):
        listener = threading.Thread(target=pass_on, args=(process.stderr, moments))
        listener.start()
        # The kernel's own figure would include this process's memory at the time of the fork.
        while listener.is_alive():
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            listener.join(0.1)
        has_failed = process.wait()
        moments.append(time.perf_counter())
        output.seek(0)
        return None if has_failed else output.read(), {
            "seconds": round(moments[-1] - moments[0], 1),
            "peak_mb": peak >> 20,
            "cpu_seconds": round(cpu_of_children() - used, 1),
            "silent_s": round(max(after - before for before, after in pairwise(moments)), 1),
        }


def pass_on(lines, moments):
    for line in lines:
        moments.append(time.perf_counter())
        sys.stderr.write(line)


def cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system
