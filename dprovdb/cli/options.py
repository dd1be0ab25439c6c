"""Arguments that several commands take."""

from pathlib import Path

import click

config_argument = click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
