"""All that a job needs on a worker that shares no disk, and a key that changes with any of it."""

import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from typing import NamedTuple, TypeVar

import cloudpickle

from feederflex.inputs.case import build_case
from feederflex.inputs.disk import Parcel
from feederflex.inputs.scenario import Scenario
from feederflex.mechanisms.catalogue import added_mechanism
from feederflex.model.settings import Settings
from feederflex.study.batch.jobs import Job, code_digest

_PARCELS_KEPT = 16
_S = TypeVar("_S", bound=Settings)


class Packed(NamedTuple):
    """A job's key, and the arguments of `work`."""

    key: str
    job: Job
    parcel: bytes
    added: bytes | None


class Packer:
    """Reads files once for all the neighbouring jobs that name the same ones."""

    def __init__(self) -> None:
        self._parcels: dict[str, bytes] = {}

    def pack(self, job: Job) -> Packed:
        scenario = _with_full_paths(job.scenario)
        parcel, (added, source) = self._parcel(scenario), _own_mechanism(scenario.mechanism)
        digest = hashlib.sha256((code_digest() + scenario.model_dump_json()).encode())
        digest.update(parcel)
        digest.update(source)
        return Packed(digest.hexdigest()[:24], Job(scenario, job.folder), parcel, added)

    def _parcel(self, scenario: Scenario) -> bytes:
        files = scenario.model_dump_json(include={"network", "files", "sites"})
        if files not in self._parcels:
            build_case(scenario, parcel := Parcel())
            recent = list(self._parcels.items())[1 - _PARCELS_KEPT :]
            self._parcels = dict([*recent, (files, pickle.dumps(parcel))])
        return self._parcels[files]


def _own_mechanism(name: str) -> tuple[bytes | None, bytes]:
    """A user's class with its code, as the worker may lack its module; and that module's source."""
    if (mechanism := added_mechanism(name)) is None:
        return None, b""
    if module := sys.modules.get(mechanism.__module__):
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = cloudpickle.dumps(mechanism)
    finally:
        if module:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return packed, Path(inspect.getfile(mechanism)).read_bytes()
    except (OSError, TypeError):  # typed at a prompt
        return packed, packed


def _with_full_paths(settings: _S) -> _S:
    changes = {
        name: value.absolute() if isinstance(value, Path) else _with_full_paths(value)
        for name, value in settings
        if isinstance(value, Path | Settings)
    }
    return settings.model_copy(update=changes)
