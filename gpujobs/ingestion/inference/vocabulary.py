"""What column names and labels mean, in the main European languages."""

import re
import unicodedata
from functools import lru_cache

from gpujobs.ingestion.settings import UNITS

# A word matches whole, or as part of a longer one where it has a * on that side.
_WORDS = {
    "supply_point": (
        "mpan* mprn nmi lclid esiid esi cups pod prm pdl ean* gsrn cpe ppe zahlpunkt* zaehlpunkt* "
        "messlokation* marktlokation* malo* melo* messpunkt* meteringpoint* malepunkt* malerpunkt* "
        "anlaggning* kayttopaik* aansluiting*"
    ),
    "meter": (
        "meter meterid meterno meternumber meternr meternummer zahler zaehler zahlern* zaehlern* "
        "zahlerid compteur contador contatore medidor licznik* matare* maler"
    ),
    "customer": (
        "id dataid customer* consumer* household* house* home site* building* client* kunde* klant* "
        "account* premise* device* utenza"
    ),
    "serial": "serial* msn seriennummer",
    "register": "register* channel* suffix obis* kanal canal* zahlwerk* telwerk",
    "flow": (
        "type direction* flow* richtung* energierichtung sens* tipo category kind soort measurement "
        "quantity grandeur"
    ),
    "about_the_customer": "heat* house* building* dwelling* property customer* tarif* plan address* name",
    "unit": "unit units uom einheit unite unidad* unita eenheid enhet",
    "when": (
        "date* *date *datum time* *time* tstp ts day *zeit* fecha* hora* *heure* horodat* jour data dia "
        "giorno ora tijd* dag dato tid* aika* czas* tag"
    ),
    "period": "period* sp interval slot hh hour hora heure stunde ora uur he quarter ptu",
    "start": "start* begin* from von ab debut inicio desde inizio van fra alku*",
    "end": "end endtime enddate ending ende endzeit* bis fin fine final fim hasta eind* tot slut* until he",
    "clerical": (
        "revis* updat* creat* modif* load loaded exported download* insert* receiv* publish* bill* install*"
    ),
    "utc": "utc gmt z",
    "value": (
        "value* val *usage consum* energ* reading* read *verbrauch* *wert* consommation* valeur* valor* "
        "*verbruik* *forbruk* forbrug* kulutus zuzycie waarde* volume quantity amount menge *arbeit "
        "*stand lectura index"
    ),
    "power": "power demand *leistung* puissance* potencia potenza vermogen effekt moc",
    "import": "import* *bezug* delivered consum* soutirage prel* afname levering forward purchased",
    "export": (
        "export* *einspeis* generat* received inject* vertid* immess* immission* teruglever* invoeding "
        "produc* erzeugung solar pv feed feedin reverse gg"
    ),
    "net": "net netto",
    "reactive": (
        "reactiv* reattiv* reativ* blind* *var *varh va kva kvah vah apparent* schein* inducti* capaciti*"
    ),
    "tariff": (
        "peak offpeak night day shoulder ht nt hp hc t1 t2 t3 rate tarif* register* dal normaal controlled"
    ),
    "other": (
        "cost* price* preis* prix precio prezzo kosten eur gbp usd chf charge* temp* humid* volt* "
        "spannung tension current amp* freq* factor gas water therm* m3 status* flag* qual* estimat* "
        "year month week weekday postcode zip lat* lon* row unnamed nr no count duration length capacity "
        "co2 note* version"
    ),
    "price": "*price* *preis* prix precio prezzo prijs pris rrp lmp tarif* rate cost",
    "demand": "*demand* load *last carga charge mw kw",
    "total": "total* sum summe gesamt* totaal",
}
_PATTERNS = {
    meaning: re.compile(r"\b(?:" + "|".join(word.replace("*", r"\w*") for word in words.split()) + r")\b")
    for meaning, words in _WORDS.items()
}
_OBIS = re.compile(r"(?:^|[:\s(])([1-9]|1[056])\.(?:8|29|5|9)\.\d")


@lru_cache(maxsize=1 << 16)
def plain_words(name: str) -> str:
    """Give a name as lower-case words without accents, so that "Zählerstand_kWh" is "zahlerstand kwh"."""
    name = unicodedata.normalize("NFKD", name.replace("ø", "o").replace("ß", "ss"))
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    name = re.sub(r"(?i)(?<![a-z])([km]?) ?(w)[ .·-]?h\b", r" \1\2h", name)
    name = re.sub(r"\b([kM]) W\b", r"\1W", name)
    name = re.sub(r"([km]?Wh?|KWH?)$", r" \1", name) if re.search(r"[a-z]{3}(k?Wh?|KWH?)$", name) else name
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


def means(name: str, *meanings: str) -> bool:
    """Say whether a name has a word of any of these meanings."""
    return any(_PATTERNS[meaning].search(plain_words(name)) for meaning in meanings)


def _abbreviated(found: re.Match) -> str:
    return (found[1] or "") + "w" + "h" * bool(found[2] or "stunde" in found[0])


def unit_in(*labels: str) -> str | None:
    """Give the first of UNITS that these labels name."""
    for label in labels:
        text = re.sub(r"\b(?:(k)ilo ?)?watts?(?: ?(h)ours?|stunden?)?\b", _abbreviated, plain_words(label))
        if unit := next((unit for unit in UNITS if unit in text.split()), None):
            return unit
    return None


def flow_in(label: str, is_register: bool = False) -> str | None:
    """Give the flow that a label names, if any: "import", "export", "net", "reactive" or "other"."""
    if obis := _OBIS.search(label):
        return {"1": "import", "2": "export", "15": "net", "16": "net"}.get(obis[1], "reactive")
    if is_register and re.fullmatch(r"[EBQK]\d", label):  # the Australian market's suffixes
        return {"E": "import", "B": "export"}.get(label[0], "reactive")
    if signed := re.search(r"(?:^|\W)(?:([APRQ])([+-])|([+-])([APRQ])|(A)([IE]))(?:\W|$)", label):
        marks = "".join(filter(None, signed.groups()))
        return "reactive" if set(marks) & set("RQ") else "import" if set(marks) & set("+I") else "export"
    if re.search(r"\b(gas|water|therms?|m3|voltage|volts?|temperature)\b", plain_words(label)):
        return "other"
    return next((flow for flow in ("reactive", "net", "export", "import") if means(label, flow)), None)


def is_total(register: str) -> bool:
    """Say whether a register is the sum of a meter's tariff registers."""
    return means(register, "total") or bool(re.search(r"\b[12]\.(8|29)\.0\b", register))


def meter_id(text: str) -> str:
    """Give an id without the marks by which a spreadsheet keeps leading zeros."""
    text = unicodedata.normalize("NFC", text.strip())
    if quoted := re.fullmatch(r'=?"(.*)"', text):
        text = quoted[1]
    return re.sub(r"^(\d+)\.0$", r"\1", text.removeprefix("'").strip())


def is_mangled(identifier: str) -> bool:
    """Say whether a spreadsheet has rounded a long id to something like 1.2E+12."""
    return bool(re.fullmatch(r"\d[.,]\d+[eE]\+\d+", identifier))
