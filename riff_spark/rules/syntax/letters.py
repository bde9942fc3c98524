"""Upper and lower case, letter by letter as Arrow has them. Python's own methods may turn one letter into two."""


def lower(text: str) -> str:
    return "".join(letter.lower()[0] for letter in text)


def upper(text: str) -> str:
    forms = ((letter.upper(), letter.title(), letter) for letter in text.replace("ß", "ẞ"))
    return "".join(next(form for form in each if len(form) == 1) for each in forms)
