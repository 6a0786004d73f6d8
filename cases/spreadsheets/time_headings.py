"""What a heading says about time. Headings such as INTERVALSTARTTIME_GMT are split into known words."""

from functools import lru_cache

from deeds.cases.spreadsheets.cells import heading_parts

_WORDS = {
    "second": "second seconds sec sekunde sekunden seconde secondes",
    "minute": "minute minutes min minuten minuto minutos",
    "hour": "hour hours hr hrs he hb stunde stunden std uhrzeit uhr heure heures hora horas ora "
    "ore uur uren godzina hodina timme tunti saat hourly",
    "day": "day days tag jour dia giorno dag",
    "month": "month monat mois mes",
    "year": "year jahr annee ano",
    "step": "step period interval index snapshot slot mtu ptu isp unnamed0 schritt periode periodo intervall "
    "intervalle pas nr no",
    "time": "time timestamp date dt zeit zeitstempel zeitpunkt zeitraum datum temps horodate "
    "horodatage horaire fecha tiempo data tijd tid",
    "start": "start starting begin beginning from von ab beginn anfang debut",
    "end": "end ending to until bis ende fin",
    "utc": "utc gmt",
    "flag": "dst timezone tz repeated weekday week wochentag sommerzeit",
    "quarter": "quarter viertel quart",
    "half": "half halb demi",
    "": "of de du d the local lokal locale delivery liefer operating oper opr settlement trading trade "
    "market forecast number flag is cet cest mez mesz eet est edt ept cst cpt pst ppt eastern central",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_LETTERS = {"": "step", "t": "time", "h": "hour", "s": "second"}
_MINUTES = {"second": 1 / 60, "minute": 1.0, "hour": 60.0, "day": 1440.0}


def meanings(heading: str) -> frozenset[str]:
    """The keys of `_WORDS` that a heading holds. Empty if it is not about time."""
    name, unit = heading_parts(heading)
    found = {_LETTERS[name]} if name in _LETTERS else set(_split(name) or ()) if len(name) <= 40 else set()
    if not found - {"", "quarter", "half"}:
        return frozenset()
    stated = {_LETTERS[unit]} if unit in ("h", "s") else set(_split(unit[:40]) or ())
    if stated & _MINUTES.keys():
        found -= _MINUTES.keys()
    return frozenset(found | stated)


def minutes_per_count(words: frozenset[str]) -> float | None:
    """How long 1 is in a column of numbers under such a heading."""
    unit = next((unit for unit in _MINUTES if unit in words), None)
    if unit is None or (unit == "day" and words & {"step", "time"}):
        return None
    return _MINUTES[unit] / (4 if "quarter" in words else 2 if "half" in words else 1)


@lru_cache(maxsize=1024)
def _split(name: str) -> tuple[str, ...] | None:
    if not name:
        return ()
    for length in range(len(name), 0, -1):
        if name[:length] in _MEANINGS and (rest := _split(name[length:])) is not None:
            return _MEANINGS[name[:length]], *rest
    return None
