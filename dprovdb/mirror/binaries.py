"""Finds an installed PostgreSQL to run the mirror with."""

import os
import pwd
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAJOR = 18  # the format of the query trees that `sql.analyse` reads belongs to one major version

_PACKAGED = (
    f"/usr/lib/postgresql/{MAJOR}/bin",  # Debian and Ubuntu
    f"/usr/pgsql-{MAJOR}/bin",  # Red Hat, and its relatives
    f"/usr/libexec/postgresql{MAJOR}",  # Alpine
    f"/opt/homebrew/opt/postgresql@{MAJOR}/bin",
    f"/usr/local/opt/postgresql@{MAJOR}/bin",
    f"/home/linuxbrew/.linuxbrew/opt/postgresql@{MAJOR}/bin",
    "/usr/local/pgsql/bin",  # built from source
)
_ANSWER_SECONDS = 20


def installations() -> Iterator[Path]:
    """The folders in the usual places that hold a server of the supported version."""
    seen = set()
    for place in _usual_places():
        folder = Path(os.path.realpath(place / "postgres")).parent
        if folder not in seen and binaries_fault(folder) is None:
            yield folder
        seen.add(folder)


def binaries_fault(folder: Path) -> str | None:
    """Why the mirror cannot be run from this folder."""
    if not os.path.isdir(folder):
        return f"{folder} is not a folder"
    for program in ("postgres", "initdb"):
        if not os.path.isfile(folder / program):
            if os.path.isfile(folder / "bin" / program):
                return f"{folder} has no `{program}`, but {folder / 'bin'} has"
            return f"{folder} has no `{program}`; it takes a server, not only the client programs"
        if (said := _output(folder / program, "--version")) is None:
            user = server_user()
            who = f"the user {user.pw_name}" if user else "this user"
            return f"{who} cannot run {folder / program}"
        if not re.search(rf"\(PostgreSQL\) {MAJOR}\.\d", said):
            return f"{folder} has {said[:80] or 'another program'}"
    return None


def server_user() -> pwd.struct_passwd | None:
    """Whom a server runs as, if not ourselves. PostgreSQL refuses to run as root."""
    return pwd.getpwnam("nobody") if os.geteuid() == 0 else None


def process_options(folder: Path) -> dict[str, Any]:
    """For `subprocess`, to run one of PostgreSQL's programs in this folder."""
    # A bare environment, since ours may hold passwords; a session of its own, so that
    # Ctrl-C reaches it only through us.
    options: dict[str, Any] = {
        "cwd": folder,
        "env": {"PATH": os.defpath, "TZ": "UTC"},
        "start_new_session": True,
    }
    if user := server_user():
        options.update(user=user.pw_uid, group=user.pw_gid, extra_groups=[])
    return options


def _usual_places() -> Iterator[Path]:
    path = [folder for folder in os.get_exec_path() if os.path.isabs(folder)]
    yield from map(Path, path)
    pg_config = shutil.which("pg_config", path=os.pathsep.join(path))
    if pg_config and (folder := _output(Path(pg_config), "--bindir")):
        yield Path(folder)
    if conda := os.environ.get("CONDA_PREFIX"):
        yield Path(conda, "bin")
    yield from map(Path, _PACKAGED)


def _output(program: Path, option: str) -> str | None:
    try:
        output: bytes = subprocess.check_output(
            [program, option],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_ANSWER_SECONDS,
            **process_options(Path("/")),
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return output.decode(errors="replace").strip()
