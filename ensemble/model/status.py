"""An engine's state, as plain data for people to read."""

from ensemble.members.base import Member
from ensemble.members.settings import HABITS, TASTES
from ensemble.model.engine import Engine
from ensemble.model.explaining.importance import importance
from ensemble.scores.imbalance import imbalance
from ensemble.scores.ledger import MemberRecord
from ensemble.scores.results import MemberStatus, MemberVote, Status
from ensemble.trips.trip import Trip
from ensemble.voting.ballot import Ballot, who_votes


def status(engine: Engine, expected_accuracy: float | None = None) -> Status:
    """`expected_accuracy` comes from whoever serves the engine's predictions."""
    ledger = engine.ledger
    voting = [
        m.name not in (HABITS, TASTES) or m.status()["trained_on"] > 0 for m in engine.members
    ]
    weights = engine.combiner().weights(voting)
    members = [
        _member_status(member, ledger.members.get(member.name, MemberRecord()), score, weight)
        for member, score, weight in zip(
            engine.members, engine.recent_members.macro_f1(), weights, strict=True
        )
    ]
    scores = ledger.scores.summary()
    recent = engine.recent.counts[0]
    result: Status = {
        "labels_seen": ledger.labels,
        "modes": list(engine.schema.modes),
        "features": {feature.name: feature.kind for feature in engine.schema.features},
        "importance": importance(engine, weights),
        "values_left_out": ledger.values_left_out,
        "entries_set_aside": ledger.entries_set_aside,
        "scores": scores,
        "imbalance": imbalance(scores["per_mode"], engine.settings.gap_threshold),
        "rolling": {
            "trips": len(engine.recent),
            "macro_f1": recent.macro_f1(),
            "accuracy": recent.accuracy(),
            "recall": {
                mode: hits / taken
                for mode, hits, taken in zip(
                    engine.schema.modes, recent.hits, recent.actual, strict=False
                )
                if taken
            },
        },
        "expected_accuracy": expected_accuracy,
        "members": members,
        "shadows": [{"member": m["name"], **m["shadow"]} for m in members if m["shadow"]],
        "drift_detections": sum(record.detections for record in ledger.members.values()),
        "drift_alarms": ledger.alarms.get("labelled", 0),
        "mode_shifts": ledger.alarms.get("shift", 0),
        "turnovers": ledger.alarms.get("turnover", 0),
        "prediction_alarms": ledger.alarms.get("predicted", 0),
        "replacements": sum(record.replacements for record in ledger.members.values()),
    }
    if ledger.by_traveller:
        result["by_traveller"] = {whose: its.brief() for whose, its in ledger.by_traveller.items()}
    if ledger.weighted is not None:
        result["weighted"] = ledger.weighted.weighted_summary()
    return result


def _member_status(
    member: Member, record: MemberRecord, score: float, weight: float
) -> MemberStatus:
    return {
        "name": member.name,
        "rolling_f1": score,
        "weight": weight,
        **member.status(),
        "detections": record.detections,
        "detections_by_kind": dict(record.detections_by_kind),
        "fits": record.fits,
        "replacements": record.replacements,
        "rejections": record.rejections,
        "failures": record.failures,
        "last_failure": record.last_failure,
    }


def explain(engine: Engine, ballot: Ballot, trip: Trip | None = None) -> list[MemberVote]:
    """Each member's vote and weight in a ballot that the engine has just cast."""
    voting = who_votes(ballot.votes)
    weights = engine.combiner(trip).weights(voting)
    return [
        {
            "name": name,
            "mode": ballot.modes[vote.argmax()] if voted else None,
            "probabilities": dict(zip(ballot.modes, vote.tolist(), strict=True)) if voted else {},
            "weight": weight if voted else 0.0,
        }
        for name, vote, voted, weight in zip(
            ballot.members, ballot.votes, voting, weights, strict=True
        )
    ]
