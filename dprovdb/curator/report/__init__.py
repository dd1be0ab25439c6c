"""`dprovdb report`: the ledger as one page that needs no network and runs no script."""

import os
import stat
import time
from pathlib import Path

from dprovdb.config import Config
from dprovdb.curator import Misuse
from dprovdb.curator.opening import open_terms
from dprovdb.curator.report.facts import gather
from dprovdb.curator.report.page import page
from dprovdb.errors import Error
from dprovdb.state.folder import FILE_NAME


def write_report(config: Config, config_path: Path, output: Path) -> None:
    """Only its owner may read the file, since it shows what each analyst has asked."""
    target = Path(os.path.realpath(output))
    ledger_files = [config.state / FILE_NAME] if isinstance(config.state, Path) else []
    is_the_ledger = str(target).startswith(tuple(map(os.path.realpath, ledger_files)))
    if target == config_path.resolve() or is_the_ledger:
        raise Misuse(f"the report would overwrite {output}", hint="Name another file.")
    with open_terms(config) as (terms, ledger), ledger.reading() as db:
        facts = gather(config, terms, db)
    content = page(facts, config_path.name, time.time()).encode()
    try:
        with open(output, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                os.fchmod(file.fileno(), 0o600)  # it may have been there already
            file.write(content)
    except OSError as error:
        raise Error(f"cannot write the report to {output}: {error.strerror}") from None
