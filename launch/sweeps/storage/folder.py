"""A study's folder, and whether a stored study may be continued.

The folder holds the plan `sweep.json`, copies of the inputs, and the journal `batches.jsonl`. Each
line of the journal is `{"[settings, first seed, count]": [row, ...]}`. A study goes on in a folder
only if its plan, its inputs and its plug-ins are those with which the stored trials were run.
"""

import hashlib
import json
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from ....coordinator.log.folder import exclusive, folder_name, read_json, write_json
from ....coordinator.log.provenance import document_hashes, edits, short_hash
from ....coordinator.scenario.code_origins import (
    ORIGINS_KEY,
    changed_owners,
    stored_code_of,
    sweep_origins,
)
from ....coordinator.scenario.stored_readings import READINGS_FOLDER
from ....nodes import VERSION
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.atomic import make_folder
from ...deploy.code_fingerprints import changed_code
from ..execution.rows import Row
from .inputs import StudyInputs
from .old_formats import first_format
from .row_store import RowStore

FORMAT = 3
_PLAN = "sweep.json"
_JOURNAL = "batches.jsonl"
_IDENTITY_DIGITS = 12


def read_plan(folder: Path) -> dict[str, Any]:
    if not (folder / _PLAN).is_file():
        raise InputError(f"{folder}: not a sweep folder (it has no {_PLAN})")
    return read_json(folder / _PLAN, FORMAT)


def format_1_notices(folder: Path, plan: dict[str, Any]) -> list[Notice]:
    """The warning about a study whose trials were measured in folder format 1, if they were."""
    if plan["format"] != 1:
        return []
    text = (
        f"sinrlab {plan['sinrlab']} measured the trials in {folder}; its figures in dB may be "
        "first order, and it did not count radios that are off"
    )
    return [Notice("earlier_release", text)]


class SweepFolder:
    """The folder of one study. Call `choose` or `reopen`, and then add rows while `writing`.

    Attributes:
        plan: What `sweep.json` holds, or will hold if the folder is new.
        row_store: The rows of the trials that have been run.
    """

    def __init__(
        self,
        description: dict[str, Any],
        inputs: StudyInputs,
        fingerprints: dict[str, Any],
        given_gains: Callable[[], Iterable[Array]],
    ) -> None:
        """Make the plan of a study, without touching any folder.

        Args:
            description: The study's name, its options and what it varies.
            fingerprints: Those of the plug-ins that it uses.
            given_gains: Gives its gains, which only the identity of a folder of format 1 covers.
        """
        self._description = description
        self._inputs = inputs
        self._given_gains = given_gains
        made_with = {
            "scenario": document_hashes(inputs.scenario_text, ()),
            "files": inputs.hashes(),
            "code": fingerprints,
            "readings": inputs.readings.fingerprints(),
        }
        identifying = [description, made_with["scenario"], made_with["files"]]
        identity = short_hash(json.dumps(identifying, sort_keys=True).encode())
        self._new_plan: dict[str, Any] = {
            "format": FORMAT,
            "sinrlab": VERSION,
            **description,
            "identity": identity[:_IDENTITY_DIGITS],
            "made_with": made_with,
            "varied_files": inputs.varied_files,
            ORIGINS_KEY: sweep_origins(inputs.document, description, inputs.stored_code),
        }
        self.plan = self._new_plan
        self.path = Path()
        self.row_store = RowStore()

    def choose(self, out: Path | None) -> None:
        """Choose the first folder that is free, or that holds this study and may be continued.

        A finished study is reused only if `out` names it. If `out` holds anything else, a folder
        inside it is chosen.
        """
        for path in self._candidate_paths(out):
            self.path = path
            if not (path.is_dir() and any(path.iterdir())):
                return
            # A folder that is not a study's, or is damaged, is passed over.
            with suppress(InputError, KeyError):
                stored = read_plan(path)
                if self._may_continue(path, stored, even_if_finished=path == out):
                    self.plan = stored
                    return

    def reopen(self, folder: Path) -> None:
        """Continue in this folder. Raises InputError if it holds another study."""
        self.path = folder
        self.plan = read_plan(folder)
        changed = self._differences(folder, self.plan)
        if changed:
            raise InputError(
                f"{folder}: this has changed since the stored trials were run: "
                f"{', '.join(changed)}. Undo that, or start a new sweep"
            )

    @contextmanager
    def writing(self, figures: Sequence[str]) -> Generator[list[Notice]]:
        """Lock the folder and load its rows. Yields the warnings about those rows.

        A new folder is made first. Leaving without an error marks the study as finished.
        """
        self._new_plan["figures"] = list(figures)
        is_new = self.plan is self._new_plan
        if is_new:
            self._create()
        with exclusive(self.path / _JOURNAL, f"{self.path}: this sweep is still going"):
            notices = self._load_journal()
            if not is_new and not self.plan.get("finished"):
                self._replace_stored_plan()
            yield notices
            self._write_plan(finished=True)

    def add_rows(self, settings_json: str, first_seed: int, rows: list[Row]) -> None:
        """Store the rows of consecutive seeds, and append them to the journal."""
        self.row_store.put(settings_json, first_seed, rows)
        key = f"[{settings_json}, {first_seed}, {len(rows)}]"
        with (self.path / _JOURNAL).open("a", encoding="utf-8") as file:
            # The leading line break closes any line that a crash has cut short.
            file.write("\n" + json.dumps({key: rows}))

    def _candidate_paths(self, out: Path | None) -> Iterator[Path]:
        if out is not None:
            yield out
        parent = out or Path("logs")
        name = f"sweep-{folder_name(self._description['name'])}-{self._new_plan['identity']}"
        yield parent / name
        for number in count(2):
            yield parent / f"{name}-{number}"

    def _may_continue(self, folder: Path, stored: dict[str, Any], even_if_finished: bool) -> bool:
        if stored.get("finished") and not even_if_finished:
            return False
        # Format 1 stored no fingerprints, so nothing shows that the plug-ins are the same.
        if stored["format"] <= 1 and self._new_plan["made_with"]["code"]:
            return False
        return not self._differences(folder, stored)

    def _differences(self, folder: Path, stored: dict[str, Any]) -> list[str]:
        """In words, how this study differs from the one whose `stored` plan is in the folder."""
        stored_code = stored_code_of(stored, self._inputs.document)
        other_owners = changed_owners(stored_code, self._new_plan[ORIGINS_KEY])
        if other_owners:
            return other_owners
        if stored["format"] == 1:
            is_same = stored.get("identity") in self._identities_in_format_1()
            return [] if is_same else ["its scenario or gains"]

        then = stored["made_with"]
        now = self._new_plan["made_with"]
        differences: list[str] = []
        # Without a journal no trial has run, and the copies of the inputs may not be complete.
        if (folder / _JOURNAL).exists():
            differences += edits(folder, then, ())
        differences += changed_code(then["code"], now["code"])
        stored_readings = then.get("readings", {})
        in_both = stored_readings.keys() & now["readings"].keys()
        if any(stored_readings[name] != now["readings"][name] for name in in_both):
            differences.append("how its input files are read")
        if not differences and stored.get("identity") != self._new_plan["identity"]:
            differences.append("its plan")
        return differences

    def _identities_in_format_1(self) -> list[str]:
        """The identities that format 1 may have given this study.

        It hashed the scenario without a revision, and perhaps without the table that holds one.
        """
        document = dict(self._inputs.document)
        if "algorithm" in document:
            document["algorithm"] = dict(document["algorithm"])
            document["algorithm"].pop("revision", None)
        without_empty_tables = {key: value for key, value in document.items() if value != {}}
        identities: list[str] = []
        for variant in (document, without_empty_tables):
            text = json.dumps(self._description) + tomli_w.dumps(variant)
            identity = hashlib.sha256(text.encode())
            for gains in self._given_gains():
                identity.update(gains.data)
            identities.append(identity.hexdigest()[:_IDENTITY_DIGITS])
        return identities

    def _write_plan(self, finished: bool) -> None:
        write_json(self.path / _PLAN, self.plan | {"finished": finished})

    def _create(self) -> None:
        try:
            make_folder(self.path)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {self.path}: {error.strerror}; choose another with --out"
            ) from None
        try:
            self._write_plan(finished=False)
            self._inputs.store(self.path)
        except BaseException:
            for name in (_PLAN, "scenario.toml", *self._inputs.files):
                (self.path / name).unlink(missing_ok=True)
            shutil.rmtree(self.path / READINGS_FOLDER, ignore_errors=True)
            raise

    def _replace_stored_plan(self) -> None:
        """Bring the plan and the inputs of an unfinished study up to this release's format."""
        self._inputs.store(self.path)
        self._new_plan["first_format"] = first_format(self.plan)
        self.plan = self._new_plan
        self._write_plan(finished=False)

    def _load_journal(self) -> list[Notice]:
        """Put the journal's rows into the row store, and return the warnings about them.

        One table must never mix two ways of measuring. So an unfinished study leaves out the rows
        that another release measured, and runs those trials again.
        """
        finished = self.plan.get("finished")
        outdated: set[str] = set()
        with (self.path / _JOURNAL).open("rb") as lines:
            for line in lines:
                # A line may be empty, or cut short by a crash.
                with suppress(ValueError):
                    for key, rows in json.loads(line).items():
                        if finished or rows[0].get("release") == VERSION:
                            settings, first_seed, _ = json.loads(key)
                            self.row_store.put(json.dumps(settings), first_seed, rows)
                            outdated.discard(key)
                        else:
                            outdated.add(key)
        if finished:
            return format_1_notices(self.path, self.plan)
        if not outdated:
            return []
        text = (
            f"{len(outdated):,} stored batch(es) were measured by an earlier release, and are run "
            "again"
        )
        return [Notice("earlier_release", text)]
