"""Users' words in figures."""


def literal(text: str) -> str:
    """Text that matplotlib draws as it is, and does not take for a formula."""
    return text.replace("$", r"\$")
