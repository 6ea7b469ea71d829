"""The options by which `fit` and `evaluate` are given labelled data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

from stream_app.cli.options import TrackFileOptions, partial_labels_option

if TYPE_CHECKING:
    from stream_app.training.dataset import Dataset

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_partial = click.option(
    "--partial",
    type=FOLDER,
    multiple=True,
    help="One more benchmark folder, whose labels leave visits out. May be repeated.",
)
_generated_lives = click.option(
    "--generated-lives", is_flag=True, help="Also fit on made-up lives with vehicles, night shifts and large sites."
)


@dataclass(frozen=True)
class DatasetOptions:
    """The options that add to the benchmark folders, and say how to take their labels."""

    partial_labels: Annotated[bool, partial_labels_option]
    partial: Annotated[tuple[Path, ...], _partial]
    generated_lives: Annotated[bool, _generated_lives]

    def read(self, folders: tuple[Path, ...], track_files: TrackFileOptions) -> "list[Dataset]":
        """Read the folders and then those of --partial, and add any generated lives at the end."""
        from stream_app.training.dataset import Dataset
        from stream_app.training.generated_lives import generated_lives

        wanted = [*((it, self.partial_labels) for it in folders), *((it, True) for it in self.partial)]
        datasets = [Dataset.read(it, track_files.read_options(), track_files.timezone, flag) for it, flag in wanted]
        return [*datasets, generated_lives()] if self.generated_lives else datasets
