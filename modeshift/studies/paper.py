"""The IEBSM paper's table: each method on each stream, and the methods' mean ranks."""

import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from statistics import mean
from typing import Any

from scipy.stats import rankdata

from ensemble.host.versions import library_versions
from ensemble.members.settings import EnsembleSettings
from ensemble.model.presets import preset, presets
from modeshift.config.loading import Config
from modeshift.reading import read_survey
from modeshift.studies.recordings import Recording, combine, record, solo


def paper_methods() -> list[str]:
    return [name for name in presets() if name.startswith("paper-") and "-small" not in name]


def sized(methods: Sequence[str], *, small: bool) -> dict[str, EnsembleSettings]:
    """These presets, at the paper's small sizes if asked and if they have them."""
    return {
        name: preset(f"{name}-small" if small and f"{name}-small" in presets() else name)
        for name in map(str.lower, methods)
    }


@dataclass(frozen=True)
class _Run:
    stream: str
    method: str
    ensemble: EnsembleSettings
    recordings: tuple[Path, ...]
    result: Path


class PaperStudy:
    """Each finished step is kept in `folder`, so a study that is run again goes on from there."""

    def __init__(
        self,
        streams: Mapping[str, Mapping[str, EnsembleSettings]],
        config: Config,
        folder: Path,
        limit: int | None = None,
    ) -> None:
        """`streams` maps each file to the methods to run on it, by name."""
        self._config = config
        self._limit = limit
        self._folder = folder
        self._runs: list[_Run] = []
        self._members: dict[Path, tuple[str, EnsembleSettings]] = {}
        self.notes: list[str] = []
        folder.mkdir(parents=True, exist_ok=True)
        for stream, methods in streams.items():
            survey = read_survey(stream, config)
            self.notes += survey.notes
            whole_path = str(Path(stream).expanduser().resolve())  # A worker has another folder.
            for method, ensemble in methods.items():
                solos = [solo(ensemble, member) for member in ensemble.members]
                paths = tuple(self._path(survey.digest, alone, ".npz") for alone in solos)
                self._members |= {
                    p: (whole_path, alone) for p, alone in zip(paths, solos, strict=True)
                }
                result = self._path(survey.digest, ensemble, ".json")
                self._runs.append(_Run(stream, method, ensemble, paths, result))

    @property
    def steps_left(self) -> int:
        paths = [*self._members, *(run.result for run in self._runs)]
        return sum(not path.exists() for path in paths)

    def run(self, executor: Executor, step: Callable[[object], None]) -> dict[str, Any]:
        recording = {
            executor.submit(record, stream, self._config, alone, self._limit): path
            for path, (stream, alone) in self._members.items()
            if not path.exists()
        }
        for recorded in as_completed(recording):
            recorded.result().save(recording.pop(recorded))
            step(None)
        combining = {
            executor.submit(
                _outcome, run.ensemble, list(map(Recording.load, run.recordings))
            ): run.result
            for run in self._runs
            if not run.result.exists()
        }
        for combined in as_completed(combining):
            draft = combining[combined].with_suffix(".part")
            draft.write_text(json.dumps(combined.result()))
            draft.replace(combining[combined])
            step(None)
        results = [
            {"stream": run.stream, "method": run.method, **json.loads(run.result.read_text())}
            for run in self._runs
        ]
        return {"results": results, "mean_rank": mean_ranks(results)}

    def _path(self, digest: str, ensemble: EnsembleSettings, suffix: str) -> Path:
        models = ensemble.model_dump_json() + self._config.schema_.model_dump_json()
        described = json.dumps([digest, models, self._limit, library_versions()])
        return self._folder / (sha256(described.encode()).hexdigest()[:24] + suffix)


def _outcome(ensemble: EnsembleSettings, recordings: list[Recording]) -> Any:
    if ensemble == solo(ensemble, ensemble.members[0]):
        return recordings[0].outcome
    return combine(ensemble, recordings)


def mean_ranks(results: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """By macro F1 on each stream, best first. Ties share their ranks."""
    ranks: dict[str, list[float]] = {}
    for stream in dict.fromkeys(result["stream"] for result in results):
        rivals = [result for result in results if result["stream"] == stream]
        for rival, rank in zip(rivals, rankdata([-r["macro_f1"] for r in rivals]), strict=True):
            ranks.setdefault(rival["method"], []).append(float(rank))
    return dict(sorted(((name, mean(own)) for name, own in ranks.items()), key=lambda x: x[1]))
