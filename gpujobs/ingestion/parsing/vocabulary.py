"""What column names and labels hint at, in the main European languages."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.storage.text import bytes_of, visible

# A word matches whole, or as part of a longer one where it has a * on that side.
_WORDS = {
    "supply_point": (
        "mpan* mprn nmi lclid esiid esi cups pod prm pdl ean* gsrn cpe ppe zahlpunkt* zaehlpunkt* "
        "messlokation* marktlokation* malo* melo* messpunkt* meteringpoint* malepunkt* malerpunkt* "
        "anlaggning* kayttopaik* mittauspiste* aansluiting* icp"
    ),
    "meter": (
        "meter meterid meterno meternumber meternr meternummer zahler zaehler zahlern* zaehlern* "
        "zahlerid compteur contador contatore medidor licznik* matare* maler merilno"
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
    "end": "end endtime enddate ending ende endzeit* bis fin fine final fim hasta eind* tot slut* until "
    "til till he",
    "clerical": (
        "revis* updat* creat* modif* load loaded exported download* insert* receiv* publish* bill* install*"
    ),
    "calendar": "day days weekday* dow month* season* tage wochentag* monat* jours mois dias meses maand*",
    "totals_by": "day days daily week* month* year* tag tage tages* monat* jahr* jour* mois dag maand*",
    "intervals": "hour* *hourly interval* quarter* *min minute* *stund* heure* horaire uur kwartier*",
    "tenure": "contract* tenan* move* connect* install* account* birth*",
    "feeder": (
        "feeder* transformer* transformador transformateur* trasformatore trafo* substation* circuit abgang* "
        "ortsnetz* netzstation depart alimentador muuntamo"
    ),
    "utc": "utc gmt z",
    "zone": "timezone zone tz zeitzone fuseau tijdzone tidszon* offset",
    "value": (
        "value* val *usage consum(?!er|idor)* energ* reading* read *verbrauch* *wert* consommation* valeur* "
        "valor* *verbruik* *forbruk* forbrug* kulutus zuzycie waarde* volume quantity amount menge *arbeit "
        "*stand lectura index"
    ),
    "use": (
        "use usage load eload consum(?!er|idor)* consommation* *verbrauch* *verbruik* *forbruk* forbrug* "
        "kulutus zuzycie"
    ),
    "power": "power demand *leistung* puissance* potencia potenza vermogen effekt moc",
    "import": "import* imp *bezug* delivered consum(?!er|idor)* soutirage prel* afname levering forward "
    "purchased pobran* pobor inflow",
    "export": (
        "export* exp *einspeis* generat* received inject* vertid* immess* immission* teruglever* invoeding "
        "produc* erzeug* solar pv feed feedin backfeed reverse gg return* terug* retour* rucklief* "
        "ruecklief* "
        "ruckspeis* rueckspeis* surplus exceden* uberschuss* ceduta restitu* oddan* oddaj* tuotanto myynti "
        "inmat* "
        "outflow sold generacion gerac* opwek*"
    ),
    "net": "net netto",
    "reactive": (
        "reactiv* reattiv* reativ* blind* *var *varh va kva kvah vah apparent* schein* inducti* capaciti*"
    ),
    "only_reactive": "reactiv* reattiv* reativ* blindleist* blindarbeit* blindenergie* blindstrom* qload",
    "conditions": (  # of the weather and of the supply, which loggers record beside the use
        "wind windspeed* windgeschw* cloud* precip* rain rainfall snow* pressure dew dewpoint irradia* "
        "radiation *strahlung ghi dni dhi visibility *feucht* rh intensity pf cos cosphi thd* vrms irms"
    ),
    "tariff": (
        "peak offpeak night day shoulder ht nt hp hc t1 t2 t3 rate tarif* register* dal normaal controlled "
        "piek laag hoog low high normal standard economy hochtarif niedertarif *tarif tag nacht pleines "
        "creuses punta "
        "llano valle f1 f2 f3 p1 p2 p3 dag natt"
    ),
    "quantity": (
        "cost* price* preis* prix precio prezzo kosten eur gbp usd chf charge charges temp *temperat* humid* "
        "volt* spannung tension current amp amps amper* freq* factor co2 carbon emission* capacity rated "
        "rating contract* contrat* pogodben* souscrit* limit*"
    ),
    "other": (
        "status* flag* qual* estimat* year month week weekday postcode zip lat latitude lon long longitude "
        "row unnamed nr no count duration length note* version step resolution dayof* weekof* dow "
        "is.weekend is.holiday"
    ),
    "price": "*price* *preis* prix precio prezzo prijs pris rrp lmp lbmp tarif* rate cost",
    "demand": "*demand* load *last carga charge mw kw",
    "total": "total* subtotal sum summe *summe gesamt* totaal somme suma summa",
    "statistic": "mean average avg median min max minimum maximum mittelwert durchschnitt moyenne",
    "multiplier": "multipl* mult factor *faktor* facteur fattore fator constante *konstante scale* scaling "
    "*kerroin mnozn* exponent ratio",
    "no_multiplier": "power cos* pf leistungsfaktor puissance potencia potenza loss* verlust* emission* "
    "co2 carbon load price*",
    "status": "status* *status stato statut estado etat flag* *qual* calidad kvalitet* kwaliteit laatu "
    "valid* invalid missing estimat* kennz*",
    "invalid": (
        "invalid* invalide ungultig* ungueltig* ongeldig* ogiltig* ugyldig* missing fehlt fehlend* fehler* "
        "manquant* absent* mancant* "
        "falta* ausente* ontbre* saknas mangl* puuttu* brak error* erron* fault* fail* gestort* unusable "
        "unavailable nodata placeholder bad rejected void"
    ),
    "sound": (
        "valid* gultig* geldig* ok good actual* real* reel* measured gemessen mesure* misurat* gemeten "
        "malt mitattu wahr* true final* read "
        "estim* geschatzt* geschat stimat* substitut* ersatz* correct* korrigiert* interpol* calcul* "
        "provision* prelim* vorlaufig* a e s w r rd es"
    ),
    "electricity": "electri* elektri* elettri* strom* sahko* el",
    "no_electricity": (
        "gas erdgas gaz water wasser eau agua acqua fernwarme warme therm therms m3 ccf mcf litre* liter* "
        "gallon* gj voltage volt volts temperature"
    ),
}
_PATTERNS = {
    meaning: re.compile(r"\b(?:" + "|".join(word.replace("*", r"\w*") for word in words.split()) + r")\b")
    for meaning, words in _WORDS.items()
}
_OBIS = re.compile(r"(?:^|[:\s(_])([1-9]|1[056])\.(?:8|29|5|9|10|30)\.\d")
_TOTALS = (
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "totaal",
    "totale",
    "summa",
)
NO_ID = (
    "",
    "null",
    "NULL",
    "Null",
    "nan",
    "NaN",
    "n/a",
    "N/A",
    "-",
    "--",
    "?",
    "\\N",
    "#N/A",
    "#NV",
    "#REF!",
    "#VALUE!",
)


def plain_text(text: str) -> str:
    """Return text with plain spaces and digits, and without invisible characters."""
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")


@lru_cache(maxsize=1 << 16)
def plain_words(name: str) -> str:
    """Return a name as lower-case words without accents, so that "Zählerstand_kWh" is "zahlerstand kwh"."""
    name = unicodedata.normalize("NFKD", name.replace("ø", "o").replace("ß", "ss"))
    name = "".join(letter for letter in name if unicodedata.category(letter) not in ("Mn", "Cf"))
    name = re.sub(r"(?i)(?<![a-z])([kmg]?) ?(w)[ .·-]?h\b", r" \1\2h", name)
    name = re.sub(r"\b([kM]) W\b", r"\1W", name)
    if re.search(r"[a-z]{3}(k?Wh?|KWH?)$", name):
        name = re.sub(r"([km]?Wh?|KWH?)$", r" \1", name)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


@lru_cache(maxsize=1 << 16)
def means(name: str, *meanings: str) -> bool:
    """Say whether a name has a word of any of these meanings."""
    return any(_PATTERNS[meaning].search(plain_words(name)) for meaning in meanings)


def flow_in(label: str, is_register: bool = False) -> str | None:
    """Return the flow that a label names, if any: "import", "export", "net", "reactive" or "other"."""
    if re.search(r"\b[4-9]-\d+:\d", label):  # OBIS codes of heat, gas and water
        return "other"
    if obis := _OBIS.search(label):
        return {"1": "import", "2": "export", "15": "net", "16": "net"}.get(obis[1], "reactive")
    if is_register and re.fullmatch(r"[EBQK]\d", label):  # the Australian market's suffixes
        return {"E": "import", "B": "export"}.get(label[0], "reactive")
    if signed := re.search(r"(?:^|\W)(?:([APRQ])([+-])|([+-])([APRQ])|(A)([IE]))(?:\W|$)", label):
        marks = "".join(filter(None, signed.groups()))
        if set(marks) & set("RQ"):
            return "reactive"
        return "import" if set(marks) & set("+I") else "export"
    if means(label, "no_electricity") and not re.search(r"\b(hot water|water heat)", plain_words(label)):
        return "other"
    return next((flow for flow in ("reactive", "net", "export", "import") if means(label, flow)), None)


def obis_in(label: str) -> str | None:
    """Return the quantity, the kind of value and the tariff of an OBIS code in a label, as in 1.8.0."""
    found = re.search(r"\d+\.\d+\.\d+", label)
    return found[0] if found else None


def is_total(register: str) -> bool:
    """Say whether a register is the sum of a meter's tariff registers."""
    return means(register, "total") or bool(re.search(r"\b[12]\.(8|29)\.0\b", register))


def is_register_name(label: str) -> bool:
    """Say whether a label clearly names a register of import, such as a tariff's."""
    return flow_in(label, True) == "import" or means(label, "tariff", "total") or label in ("GC", "CL")


def is_invalid(status: str) -> bool:
    """Say whether a status declares its reading unusable."""
    negated = re.search(
        r"\b(no|not|non|nicht|kein\w*|niet|geen|sin|pas) .*(valid|dat|read|val|wert|gultig|verwend|avail)",
        plain_words(status),
    )
    return bool(negated) or (
        means(status, "invalid") and not re.match(r"(no|kein\w*|ohne|sans) ", plain_words(status))
    )


def meter_ids(texts: pa.Array) -> pa.Array:
    """Return ids without invisible characters or a spreadsheet's marks, and "" where there is none."""
    texts = visible(texts)
    if np.isin(bytes_of(texts), list(b"\"'."), kind="table").any():
        for pattern in (r'^=?"(.*)"$', r"^' *(.*)$", r"^(\d+)\.0$"):
            texts = pc.replace_substring_regex(texts, pattern, r"\1")
        texts = pc.utf8_trim(texts, " ")
    return pc.if_else(pc.is_in(texts, pa.array(NO_ID)), "", texts)


def names_totals(ids: pa.Array) -> np.ndarray:
    """Mark the ids that are only a word for a total."""
    return pc.is_in(pc.ascii_lower(ids), pa.array(_TOTALS)).to_numpy(zero_copy_only=False)


def first_mangled(ids: pa.Array) -> int | None:
    """Find an id that a spreadsheet has rounded to something like 1.2E+12."""
    if not (bytes_of(ids) == ord("+")).any():
        return None
    place = pc.index(pc.match_substring_regex(ids, r"^\d[.,]\d+[eE]\+\d+$"), True).as_py()
    return place if place >= 0 else None
