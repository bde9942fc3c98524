"""What may follow THEN at the end of a rule."""

from typing import Literal, get_args

Action = Literal["review", "decline", "allow"]
ACTIONS: tuple[Action, ...] = get_args(Action)  # each wins over those before it
