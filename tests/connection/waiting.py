import time

import psutil


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def mirror_processes(proxy, title=""):
    """Those of this proxy's own mirror whose title has this in it. The postmaster is first."""
    found = []
    for process in psutil.Process(proxy.process.pid).children(recursive=True):
        try:
            if process.name() == "postgres" and title in " ".join(process.cmdline()):
                found.append(process)
        except psutil.NoSuchProcess:
            continue
    return found
