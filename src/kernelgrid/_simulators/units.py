"""The units that a simulator prints beside its numbers, as far as they must be told apart."""

_PREFIXES = {
    **dict(
        zip(
            "afpnuµμmcdhkKMGT",
            (-18, -15, -12, -9, -6, -6, -6, -3, -2, -1, 2, 3, 3, 6, 9, 12),
            strict=True,
        )
    ),
    **dict.fromkeys(("meg", "Meg", "MEG"), 6),
    "": 0,
}
_PREFIXED = {
    "s",
    "m",
    "g",
    "A",
    "K",
    "V",
    "W",
    "J",
    "N",
    "Pa",
    "Hz",
    "F",
    "H",
    "C",
    "T",
    "S",
    "Ω",
    "l",
    "L",
}
_PREFIXED |= {"Ohm", "ohm", "bar", "eV", "mol", "Nm", "Wh", "VA", "rad", "B", "sec"}
_OTHERS = {
    "%",
    "°",
    "°C",
    "°F",
    "deg",
    "min",
    "h",
    "hr",
    "ft",
    "lb",
    "lbf",
    "psi",
    "ksi",
    "rpm",
    "dB",
    "dBm",
}
_OTHERS |= {"atm", "hp", "ppm", "inch", "seconds", "minutes", "hours"}


def _readings(unit: str, *, is_attached: bool) -> dict[str, int]:
    """For each base unit of which this may be a multiple, the power of ten.

    A prefix alone counts only if it touches its number, as in SPICE's 4.7k.
    """
    head, slash, rest = unit.partition("/")
    readings = {"": 0} if not unit else {unit: 0} if slash or unit in _OTHERS else {}
    for prefix, power in _PREFIXES.items():
        base = head.removeprefix(prefix)
        if head.startswith(prefix) and (base in _PREFIXED or (is_attached and prefix == unit)):
            readings[base + slash + rest] = power
    return readings


def is_unit(word: str, *, is_attached: bool) -> bool:
    """Whether a word after a number is a unit, and not the next word of a sentence."""
    is_power = word[-1:] in ("2", "3", "²", "³") and bool(
        _readings(word[:-1].rstrip("^"), is_attached=False)
    )
    return bool(word and _readings(word, is_attached=is_attached)) or is_power


def conversion(unit: str, target: str) -> float | None:
    """The factor that takes a number from one unit to another; None if they differ in kind.

    A prefix that stands alone is written with a leading underscore.
    """
    if unit == target:
        return 1.0
    ours, theirs = (_readings(u.lstrip("_"), is_attached=u.startswith("_")) for u in (unit, target))
    shared = sorted(ours.keys() & theirs.keys(), key=len)
    return 10.0 ** (ours[shared[-1]] - theirs[shared[-1]]) if shared else None
