"""Gives each mirror a copy of one new cluster, since `initdb` takes several times as long.

Run as a script, it is the `dprovdb` command with that one change.
"""

import os
import subprocess
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from dprovdb.mirror.embedded import EmbeddedPostgres

VARIABLE = "DPROVDB_TEST_CLUSTERS"  # the folder that keeps them
_initialise = EmbeddedPostgres._initialise


def _copied(postgres):
    kept, data = Path(os.environ[VARIABLE], postgres._superuser), postgres.folder / "data"
    if kept.exists():
        subprocess.run(["cp", "-a", kept, data], check=True)
        return
    _initialise(postgres)
    if postgres._superuser != "postgres":  # a source is made in the usual way
        draft = kept.with_name(postgres.folder.name)
        subprocess.run(["cp", "-a", data, draft], check=True)
        with suppress(OSError):  # another process was first
            draft.rename(kept)


copying = patch.object(EmbeddedPostgres, "_initialise", _copied)

if __name__ == "__main__":
    from dprovdb.cli import main

    with copying:
        main()
