"""From text to an expression tree and back."""
