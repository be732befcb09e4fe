"""A run in which nothing has changed is answered from its folder, with no library loaded."""

import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from riskbeam.analysis.outputs import FILES, LINE_OF_SIGHT
from riskbeam.formats.certificate import read_certificate
from riskbeam.formats.stamps import code_stamp, stamp_of
from riskbeam.formats.summary import read_summary
from riskbeam.pipeline.results import Results, results_folder, results_in
from riskbeam.progress import Reporter
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, DATASET, REPORT, SUMMARY, ResultFolder

SETTLED_SECONDS = 2.0  # the coarsest clock of a file system


@dataclass(frozen=True)
class Request:
    """Of a whole run."""

    scene: str | None
    overrides: Sequence[str]
    out: Path | None
    made: float = field(default_factory=time.time)

    @property
    def folder(self) -> ResultFolder:
        return results_folder(self.out, Path(self.scene or "munich").stem)

    def answer(self, reporter: Reporter) -> Results | None:
        """None unless the same request was finished, and no file of it was touched since."""
        folder = self.folder
        try:
            note = json.loads((folder.private / "finished.json").read_bytes())
            if note["key"] != self._key() or note["stamp"] != stamp_of(note["files"]):
                return None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        with folder.held():
            reporter.say(f"The dataset {folder.path / DATASET} is up to date")
            reporter.say(f"The certificate {folder.path / CERTIFICATE} is up to date")
            reporter.say(f"The figures and the report {folder.path / REPORT} are up to date")
            certificate = read_certificate(folder.path / CERTIFICATE)
            return results_in(folder, certificate, read_summary(folder.path / SUMMARY))

    def remember(self, inputs: Sequence[Path]) -> None:
        """Unless an input may have changed after it was read."""
        folder = self.folder
        with suppress(OSError):
            if max(path.stat().st_ctime for path in inputs) > self.made - SETTLED_SECONDS:
                return
            # A new file in an input's folder may be found in the input's place.
            homes = {path.parent for path in inputs}
            outputs = (DATASET, CERTIFICATE, BEAM_MAP, *FILES, *LINE_OF_SIGHT)
            files = [*map(str, [*inputs, *homes]), *(str(folder.path / name) for name in outputs)]
            note = {"key": self._key(), "files": files, "stamp": stamp_of(files)}
            (folder.private / "finished.json").write_text(json.dumps(note))

    def _key(self) -> list[str | None]:
        place = os.fspath(self.folder.path.absolute())
        return [code_stamp(), os.fspath(Path.cwd()), place, self.scene, *self.overrides]
