"""Everything but the results goes to standard error."""

import sys


def say(message: str) -> None:
    """Write one line, in which control codes from a file or an argument are spelt out."""
    from fuzzyjax.results import as_text

    print(f"fuzzyjax: {as_text(message)}", file=sys.stderr, flush=True)
