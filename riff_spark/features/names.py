"""What a column's name hints at. The values and the labels have their say too."""

import re


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ID = _set("id uuid guid key pan iban")
_SERIAL = _set("no nr num number index idx ref row")
_PERSON = _set("card account acct customer client user sender payer cardholder member device email phone ip pan iban")
# Things that many customers share: their id names a category, not a case.
_SHARED = _set("merchant mcc country category type product channel region bank")
_CODE = _set("code mcc country currency category type mode zip zipcode postcode bin")
_QUANTITY = _set(
    "amount amt price cents value total sum balance limit income salary cash fee cost count qty quantity n age score "
    "rate ratio share seconds minutes hours days months years distance length size per since"
)


def names_an_id(name: str) -> bool:
    words = _words(name)
    return words[-1] in _ID or words[0] == "id" or names_a_person(name)


def names_a_person(name: str) -> bool:
    """Or what one person holds: `card`, `accountNumber` and `sender_id`, but neither `card_type` nor `n_card`."""
    words = _words(name)
    stem = words[:-1] if len(words) > 1 and words[-1] in _ID | _SERIAL | {"name", "hash", "address"} else words
    return (stem[-1] in _PERSON or words[-1] in _PERSON) and (_QUANTITY | _SERIAL).isdisjoint(stem)


def names_a_serial(name: str) -> bool:
    return not _SERIAL.isdisjoint(_words(name))


def names_a_shared_thing(name: str) -> bool:
    return not _SHARED.isdisjoint(_words(name))


def names_a_code(name: str) -> bool:
    return _words(name)[-1] in _CODE and not names_a_quantity(name)


def names_a_quantity(name: str) -> bool:
    words = _words(name)
    return not _QUANTITY.isdisjoint(words) or (len(words) > 1 and words[0] in ("num", "number", "nb"))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()) or [""]
