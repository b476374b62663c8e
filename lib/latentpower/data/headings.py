"""What a column's name says of it: that it holds the patient, the site, the visit or the thing measured."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any

from ..errors import letters

_LEADING = 2  # the first columns, where a patient's number usually stands, whatever it is called
_MOST_OF_A_KIND = 4


class Kind(IntEnum):
    """The first three may hold the patient, the surest first."""

    UNIQUE_PATIENT = 0
    PATIENT = 1
    IDENTIFIER = 2
    SITE = 3
    PARAMETER = 4
    OCCASION = 5
    RECORD_FLAG = 6
    DERIVATION = 7
    OTHER = 8


_NUMBER = "(id|identifier|no|nr|num|number|nummer|code|key)"
_PERSON = "(patient|subject|participant|person|volunteer|respondent|proband|paciente|paziente|sujet)"
_SHORT = "(subj|sub|pat|pt|ppt|part|patienten|case|child|infant|animal|individual|rand|randomi[sz]ation|screening)"
_PATTERNS = {
    Kind.UNIQUE_PATIENT: f"usubjid|unique{_PERSON}{_NUMBER}?",
    Kind.PATIENT: f".*{_PERSON}{_NUMBER}?|{_NUMBER}(of|de|du)?{_PERSON}|{_SHORT}{_NUMBER}|subj|pat|pt|pid|mrn",
    Kind.IDENTIFIER: f"id{_NUMBER}?|identifier|uid|sid|record{_NUMBER}?|(study|trial|unique){_NUMBER}",
    Kind.SITE: (
        f"(study|pooled)?(site|cent(re|er)|hospital|clinic|country|region|zentrum)({_NUMBER}|name|(gr)?[0-9]n?)?"
        "|study|trial"
    ),
    Kind.PARAMETER: "param(cd|n|eter)?|.{0,2}test(cd)?|variable|measure|outcome|endpoint|item|analyte",
    Kind.OCCASION: (
        f"a?(visite?|event|week|month|day|time(point)?|period|occasion|session|wave|phase|cycle|tpt)({_NUMBER}|n|name)?"
        "|redcap(eventname|repeatinstance|repeatinstrument)|eye|side"
    ),
    Kind.RECORD_FLAG: r"anl\d\dfl|basetype|imputation|imp|mim",
    Kind.DERIVATION: "dtype",
}


@lru_cache(maxsize=1024)
def _kind(name: str) -> Kind:
    return next((kind for kind, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), Kind.OTHER)


def kind_of(name: object) -> Kind:
    """Whatever the name's case and punctuation."""
    return _kind(letters(name))


def structural_positions(header: Sequence[Any]) -> list[int]:
    """The few columns that are worth keeping to find out whether rows are patients."""
    found: dict[Kind, list[int]] = {kind: [] for kind in Kind}
    for at, name in enumerate(header):
        found[kind_of(name)].append(at)
    leading = [at for at in found.pop(Kind.OTHER) if at < _LEADING]
    return leading + [at for positions in found.values() for at in positions[:_MOST_OF_A_KIND]]
