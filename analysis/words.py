"""Figures and names, as people read them."""


def money(value: float) -> str:
    return f"{value:,.4f}" if abs(value) < 1000 else f"{value:,.2f}"


def amount(value: float) -> str:
    """MW or MWh, with three or more significant digits."""
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 10 else f"{value:.3g}"


def percent(fraction: float) -> str:
    return f"{100 * round(fraction, 9):.3g}%" if abs(fraction) < 1 else f"{fraction:,.0%}"


def size(count: float) -> str:
    """Bytes, in decimal units."""
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count:.0f} B"


def seconds(value: float) -> str:
    return f"{value:,.2f} s" if value >= 0.1 else f"{value:.3f} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def printable(text: str) -> str:
    """Names come from users' files, so control characters must not reach a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
