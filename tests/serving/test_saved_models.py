"""A model that is saved and opened goes on as one that never stopped."""

import json
import pickle
import re
import shutil
import stat
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ensemble.model.presets import presets
from modeshift import ConfigError, Ensemble, ModeshiftError
from modeshift.config.loading import load_config
from modeshift.evaluation.late_labels import as_delay
from modeshift.evaluation.recorder import Recorder
from modeshift.evaluation.streams import OfflineStream
from modeshift.in_process.saving import cache, reading, writing
from modeshift.in_process.saving.configuration import as_document, from_document

from support.saved_models import TRIPS, details, eventful, feed, own_cache  # noqa: F401
from support.trips import QUICK


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "city.model"
    eventful(QUICK, TRIPS[:20]).save(path)
    return path


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {n: list(map(json.loads, archive.read(n).splitlines())) for n in archive.namelist()}


def edited(saved, folder, name, change, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(folder / "edited", "w", method) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return folder / "edited"


def with_header(saved, folder, change):
    def rewrite(text):
        change(header := json.loads(text))
        return json.dumps(header)

    return edited(saved, folder, "model.json", rewrite)


def carry_on(model):
    model.label("waiting", "walk")
    model.label("t3", "ferry", correct=True)
    return feed(model, TRIPS[100:]), model.predict({}).trip_id, model.status(), model.shares()


def test_a_loaded_model_goes_on_as_one_that_never_stopped(tmp_path, own_cache):  # noqa: F811
    model = eventful(QUICK, TRIPS[:100])
    model.save(path := tmp_path / "model")
    cached = Ensemble.load(path)
    shutil.rmtree(own_cache)
    relearnt = Ensemble.load(path)
    relearnt.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(path)
    assert carry_on(model) == carry_on(relearnt) == carry_on(cached)
    assert relearnt.erase(TRIPS[0].traveller_id)


@pytest.mark.parametrize(("delay", "share"), [(0, 1), (7, 1), ("6h", 0.5)])
def test_an_evaluations_model_is_saved_whole(tmp_path, own_cache, delay, share):  # noqa: F811
    config = load_config(QUICK, labels={"ask_share": share}, service={"log_retention": 1})
    stream = OfflineStream(config.spec(), None, "t", Recorder(tmp_path / "model", config))
    plain = OfflineStream(config.spec(), None, "t")
    for its in (stream, plain):
        list(its.run(TRIPS[:70], as_delay(delay)))
    stream.save()
    cached = Ensemble.load(tmp_path / "model")
    shutil.rmtree(own_cache)
    relearnt = Ensemble.load(tmp_path / "model")
    assert relearnt.status() == plain.status()
    assert relearnt.shares()["trips"] == 70
    assert (
        sum(len(relearnt._history.labelled(each)) for each in relearnt._history)
        == (plain.status()["labels_seen"])
    )
    later = feed(relearnt, TRIPS[70:90])
    assert later == feed(cached, TRIPS[70:90])
    if not delay:
        assert later == feed(Ensemble(config), TRIPS[:90])[70:]


def test_every_preset_comes_back_the_same():
    for name in presets():
        config = load_config(preset=name)
        assert from_document(json.loads(json.dumps(as_document(config)))).spec() == config.spec()


def test_the_file_is_private_json_without_secrets(tmp_path):
    service = {"redis": "redis://:hunter2@127.0.0.1", "admin_keys": ["hunter2" * 3]}
    Ensemble({**QUICK, "service": service}).save(path := tmp_path / "model")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "hunter2" not in str(contents(path))
    assert Ensemble.load(path).predict({"km": 1}).mode is None


def test_only_a_signed_snapshot_is_used(saved, own_cache, monkeypatch):  # noqa: F811
    status = Ensemble.load(saved).status()
    (snapshot,) = own_cache.iterdir()
    assert stat.S_IMODE(own_cache.stat().st_mode) == 0o700
    with monkeypatch.context() as patch:
        patch.delattr(reading.SavedModel, "relearn")
        assert Ensemble.load(saved).status() == status
    snapshot.write_bytes(snapshot.read_bytes()[:32] + pickle.dumps("not a model"))
    assert Ensemble.load(saved).status() == status


def test_the_cache_is_bounded_and_forgets_a_replaced_model(tmp_path, own_cache, monkeypatch):  # noqa: F811
    monkeypatch.setattr(cache, "MOST_SNAPSHOTS", 2)
    model, counts = Ensemble(QUICK), []
    for name in "aabc":
        model.learn({"km": 1}, "walk")
        model.save(tmp_path / name)
        counts.append(len(list(own_cache.iterdir())))
    assert counts == [1, 1, 2, 2]


def test_a_save_that_stops_leaves_the_old_file(saved, tmp_path, monkeypatch):
    (folder := tmp_path / "models").mkdir()
    path, model = shutil.copy(saved, folder / "model"), Ensemble(QUICK)
    (folder / ".model.part").write_bytes(b"left by a kill" * 10_000)
    with monkeypatch.context() as patch:
        patch.setattr(writing.os, "fsync", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            model.save(path)
    assert path.read_bytes() == saved.read_bytes()
    (folder / ".model.part").write_bytes(b"left by a kill" * 10_000)
    model.save(path)
    assert list(folder.iterdir()) == [path]
    assert Ensemble.load(path).status()["labels_seen"] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"forcedsplits_filename": "splits.json"},
        {"fs": "splits.json"},
        {"num_machines": 2},
        {"boosting": "gbdt forcedbins_filename=bins.json"},
        {"metric": ["multi_logloss\nforcedbins_filename=bins.json"]},
    ],
)
def test_lightgbm_gets_no_option_that_names_a_file_or_a_host(saved, tmp_path, options):
    member = {"name": "m", "learner": "lightgbm", "strategy": "S4", "options": options}
    path = with_header(
        saved, tmp_path, lambda header: header["configuration"]["ensemble"].update(members=[member])
    )
    with pytest.raises(ConfigError, match=f"options.{next(iter(options))}: a saved model cannot"):
        Ensemble.load(path)
    with pytest.raises(ConfigError, match="a saved model cannot"):
        Ensemble({"ensemble": {"members": [member]}}).save(tmp_path / "model")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(format=4), "has format 4.*upgrade"),
        (lambda header: header["configuration"]["service"].update(dask="x"), "set service.dask"),
        (lambda header: header["configuration"]["survey"].update(join=["x"]), "set survey.join"),
    ],
)
def test_a_wrong_header_is_refused(saved, tmp_path, change, message):
    with pytest.raises(ModeshiftError, match=message):
        Ensemble.load(with_header(saved, tmp_path, change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace(b'"last":', b'"last":1', 1), "counts do not agree"),
        (lambda text: re.sub(rb"\n.*", b"", text, count=1), "line 2: expected entry 1, not 2"),
        (lambda text: text.replace(b'"trip":{"features"', b'"trip":{"x"'), "line 2: trip"),
        (lambda text: text[:-9], "the records: line"),
        (lambda text: bytes(20 << 20), "was not unpacked"),
    ],
)
def test_a_wrong_part_is_refused(saved, tmp_path, change, message):
    with pytest.raises(ModeshiftError, match=message):
        Ensemble.load(edited(saved, tmp_path, "export.jsonl", change))


@pytest.mark.parametrize("part", ["log", "travellers", "pending", "marks", "shares"])
@pytest.mark.parametrize("line", [b"{}", b"[1]", b'{"traveller":1,"place":2}', b"{"])
def test_a_wrong_part_of_format_1_is_refused(tmp_path, part, line):
    old = Path(__file__).parents[1] / "compatibility" / "saved" / "format-1.model"
    with pytest.raises(ModeshiftError, match="is damaged"):
        Ensemble.load(edited(old, tmp_path, f"{part}.jsonl", lambda _: line))


def test_other_files_and_cut_ones_are_refused(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "model"
    middle = len(whole) // 2
    for content, message in [
        (b"", "not a saved model"),
        (pickle.dumps({}), "not a saved model"),
        (whole[:middle], "damaged or cut short"),
        (whole[:middle] + bytes(8) + whole[middle + 8 :], "damaged or cut short"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ModeshiftError, match=message):
            Ensemble.load(path)


def test_a_model_that_compresses_very_well_still_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_ALWAYS_ALLOWED_BYTES", 0)
    monkeypatch.setattr(reading, "_MOST_EXPANSION", 1)
    eventful(QUICK, TRIPS[:10]).save(tmp_path / "model")
    assert Ensemble.load(tmp_path / "model").status()["labels_seen"]


def test_a_trimmed_log_is_owned_up_to(tmp_path, own_cache):  # noqa: F811
    ensemble = {"members": [{"name": "nb", "learner": "online-naive-bayes"}], "cache_trips": 10}
    model = Ensemble({"ensemble": ensemble, "service": {"log_retention": 10}})
    for number in range(300):
        model.learn({"km": number % 7}, "xy"[number % 2])
    with pytest.warns(UserWarning, match="first 256 entries"):
        model.save(tmp_path / "model")
    shutil.rmtree(own_cache)
    with pytest.warns(UserWarning, match="learnt only the rest"):
        assert Ensemble.load(tmp_path / "model").status()["labels_seen"] == 300


def test_a_prediction_has_reasons_and_names_what_it_left_out():
    model = Ensemble({"ensemble": {"members": [{"name": "m", "learner": "online-logistic"}]}})
    for km in (0.5, 9.0) * 20:
        model.learn({"km": km, "age": 30}, "walk" if km < 1 else "car")
    prediction = model.predict({"km": 0.5, "age": "old"}, explain=True)
    assert prediction.reasons[0]["feature"] == "km"
    assert prediction.left_out == {"age": "not a number"}


def test_numpys_scalars_are_the_same_ids():
    model, trip = Ensemble(QUICK), replace(TRIPS[0], traveller_id=np.float64(7))
    prediction = model.predict(trip.features, trip_id=np.int32(5), **details(trip))
    assert prediction.trip_id == "5"
    model.label(np.float32(5), np.str_("walk"), source=np.str_("app"))
    assert model.retract(trip_ids=np.array([5]), dry_run=True)["retracted"] == 1
    assert model.erase(np.int64(7))
