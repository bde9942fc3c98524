"""Spellings of a label, in lower case."""

FRAUD_WORDS = frozenset(["1", "true", "t", "yes", "y", "fraud", "fraudulent", "chargeback", "bad", "positive"])


def same_words(word: str) -> frozenset[str]:
    """A yes/no column may have been read as Boolean, and YAML reads `yes` as true."""
    return frozenset(next((group for group in ({"1", "true", "yes"}, {"0", "false", "no"}) if word in group), {word}))


def fraud_spellings(positive: bool | str | None) -> list[str]:
    """How a fraud's label may look as text, for an export that cannot see the column's values."""
    words = FRAUD_WORDS if positive is None else same_words(str(positive).strip().lower().removesuffix(".0"))
    return sorted({*words, *(word + zeros for word in words if word.isdigit() for zeros in (".0", ".00"))})
