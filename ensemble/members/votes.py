"""Asking the members for their votes: one row a member, one column a mode."""

from collections.abc import Iterable, Sequence

import numpy as np

from ensemble.errors import describe
from ensemble.members.base import Member
from ensemble.trips.rows import Probabilities, Row
from ensemble.trips.schema import Schema
from ensemble.voting.ballot import Ballot
from ensemble.voting.combiners import Votes

# Votes are rounded: that keeps the log small, and hides the last-bit differences between a
# library's one-row and many-row arithmetic.
VOTE_DECIMALS = 6


def open_modes(schema: Schema, row: Row) -> Probabilities | None:
    """1 for each mode that is available. None if the trip does not say."""
    available = row.trip.get("available")
    if available is None:
        return None
    is_open = np.zeros(len(schema.modes))
    is_open[[i for i in map(schema.mode_index, available) if i is not None]] = 1.0
    return is_open


def collect_votes(
    votes: Votes, voters: Iterable[tuple[int, Member]], row: Row, is_open: Probabilities | None
) -> dict[int, str]:
    """Fill in these members' rows. Returns the causes of those that failed."""
    failures = {}
    for index, member in voters:
        try:
            vote = member.vote(row)
            votes[index, : len(vote)] = vote
        except Exception as error:
            failures[index] = describe(error)
    if not np.add.reduce(votes, None) < np.inf:
        for broken in np.flatnonzero(~np.isfinite(votes).all(axis=1)).tolist():
            failures[broken] = "its probabilities were not numbers"
            votes[broken] = 0.0
    if is_open is not None:
        _keep_open(votes, is_open)
    votes.round(VOTE_DECIMALS, out=votes)
    return failures


def votes_on_block(members: Sequence[Member], schema: Schema, rows: Sequence[Row]) -> Votes | None:
    """One table a trip. None if a member fails or a trip gets no vote, which calls for care."""
    votes = np.zeros((len(rows), len(members), len(schema.modes)))
    try:
        for index, member in enumerate(members):
            for at, row in enumerate(rows):
                if known := len(vote := member.vote(row)):
                    votes[at, index, :known] = vote
    except Exception:  # `collect_votes` meets it again, and names the member.
        return None
    if not np.isfinite(votes).all():
        return None
    for at, row in enumerate(rows):
        if (is_open := open_modes(schema, row)) is not None:
            _keep_open(votes[at], is_open)
    votes.round(VOTE_DECIMALS, out=votes)
    return votes if votes.any(axis=(1, 2)).all() else None


def carry_over(ballot: Ballot, members: Sequence[Member], schema: Schema, row: Row) -> Votes:
    """An earlier ballot's votes by today's members and modes. A member that is new votes now."""
    names = [member.name for member in members]
    votes = np.zeros((len(members), len(schema.modes)))
    absent = [(at, member) for at, member in enumerate(members) if names[at] not in ballot.members]
    collect_votes(votes, absent, row, open_modes(schema, row))
    columns = [schema.mode_index(mode) for mode in ballot.modes]
    for name, vote in zip(ballot.members, ballot.votes, strict=True):
        for column, probability in zip(columns, vote, strict=True):
            if name in names and column is not None:
                votes[names.index(name), column] += probability
    return votes


def _keep_open(votes: Votes, is_open: Probabilities) -> None:
    votes *= is_open
    votes /= np.maximum(votes.sum(axis=1, keepdims=True), 1e-300)
