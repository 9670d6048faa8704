"""Lists and spans of numbers, in words."""


def listed(parts: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def span_of(values: list[float]) -> str:
    """Such as "3.1", or "3.1 to 1250"."""
    ends = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
