"""A job: the input to read, the outputs to write, and the settings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables.grids import SUFFIXES
from vmf_gravity.settings.parameters import Settings

FORMATS = {".csv": "csv", ".bag": "ros1", ".mcap": "mcap", ".db3": "sqlite3"}


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path
    settings: Settings = field(default_factory=Settings)
    report: Path | None = None
    overwrite: bool = False
    root: Path | None = None  # If set, no file outside it is read or written.
    protected: tuple[Path, ...] = ()  # Other inputs of the same command, which must not be harmed.
    needs_mag: bool = False  # True if use_mag was a flag. A file made for the node only warns.

    @property
    def inputs(self) -> list[Path]:
        return [self.input, *self.protected]

    @property
    def targets(self) -> list[Path]:
        return [self.output, self.report] if self.report else [self.output]

    def confine(self, path: Path) -> None:
        if self.root is not None and not path.resolve().is_relative_to(self.root.resolve()):
            remedy = "give a path beneath it"
            raise InputError(f"{path} lies outside smooth.root ({self.root}); {remedy}")

    def failure(self, cause: str) -> dict[str, Any]:
        return {"input": str(self.input), "output": str(self.output), "error": cause}


def default_output(source: Path, folder: Path, output_format: str) -> Path:
    """The name for the smoothed form of `source` within `folder`."""
    source = source.absolute()
    source = source.parent if source.name == "metadata.yaml" else source
    stem = source.name if source.is_dir() else Path(source.name.removesuffix(".zstd")).stem
    if output_format == "auto":
        suffix = source.suffix.lower()
        output_format = "csv" if suffix in SUFFIXES else FORMATS.get(suffix, "")
    return folder / (f"{stem}_smoothed" + {"csv": ".csv", "ros1": ".bag"}.get(output_format, ""))
