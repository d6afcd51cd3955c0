"""The words that headings use, in the languages that tables commonly come in."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=10_000)
def plain(text: str) -> str:
    """Text without letter case, accents or full-width forms."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(text))


def _set(text: str) -> frozenset[str]:
    return frozenset(words(text))


SOURCE = _set(
    "source sources stream line unit process origin plant area department equipment name "
    "quelle herkunft linie anlage strom ligne origine fuente origen línea fonte origem linha "
    "sorgente bron źródło источник линия 来源 水源 污染源 排放源 発生源 排出源 배출원"
)
START = _set(
    "start starts starting begin begins from beginn anfang von startzeit début inicio início "
    "desde inizio van starttijd początek od начало 开始 开始时间 開始 開始時刻 開始時間 시작 "
    "starttime tstart"
)
END = _set(
    "end ends ending stop finish to until ende bis endzeit fin final hasta fim término fine "
    "eind einde tot eindtijd koniec do конец окончание 结束 结束时间 終了 終了時刻 終了時間 종료 "
    "endtime tend"
)
DURATION = _set(
    "duration length dauer durée duración duração durata duur длительность продолжительность "
    "时长 持续时间"
)
TIME = _set(
    "period interval "
    "time times timestamp stamp datetime t clock elapsed hour hours hr h minute minutes min "
    "second seconds zeit uhrzeit zeitstempel zeitpunkt stunde temps heure horodatage horodate "
    "tiempo hora tempo ora orario tijd czas godzina время 时间 時間 時刻 日時 시간 일시"
)
DATE = _set("date datum fecha data дата 日期 日付 날짜")
DAY = _set("day days weekday wochentag jour día giorno dag")
FLOW = _set(
    "flow flows flowrate inflow q discharge durchfluss durchfluß volumenstrom zufluss zulauf "
    "abfluss débit caudal flujo gasto vazão portata debiet przepływ расход 流量 유량"
)
VOLUME = _set(
    "volume vol volumen menge wassermenge abwassermenge objętość объем объём 体积 水量 体積 부피"
)
# Words that add nothing to a heading's meaning.
FILLER = _set("of the at de di d la and et y und local utc gmt batch discharge sample id no")
RATE = _set("rate in per")
AMOUNT = _set("concentration conc konzentration concentración load fracht mass")
TOTAL = _set(
    "total totals subtotal sum summe gesamt insgesamt somme totale totaal suma razem итого всего "
    "合计 合計 합계 grand"
)
STATISTIC = _set("mean average avg median min max minimum maximum mittelwert moyenne promedio")
NOT_A_SOURCE = STATISTIC | _set("peak effluent outflow out outlet ablauf design setpoint sp limit")
BOOKKEEPING = _set(
    "id no nr number index row batch n note notes comment comments remark remarks bemerkung "
    "status quality flag operator description count shift week month year level"
)

_TRANSLATED = {
    "COD": "csb dco dqo czv chzt хпк 化学需氧量",
    "BOD": "bsb dbo bzv бпк 生化需氧量",
    "BOD5": "bsb5 dbo5 bzv5 bzt5 бпк5",
    "TSS": "afs mes sst",
}
_ABBREVIATED = (
    "COD BOD BOD5 BOD7 CBOD CBOD5 sCOD TOC DOC SS TSS VSS TDS TS TN TKN TP N P NH3 NH4 NH3-N "
    "NH4-N NO2 NO3 NO3-N PO4 PO4-P SO4 FOG AOX Cl Cu Zn Ni Cr Pb Cd Hg Fe"
)
_POLLUTANTS = {"".join(words(name)): name for name in _ABBREVIATED.split()}
_POLLUTANTS |= {word: name for name, text in _TRANSLATED.items() for word in words(text)}
_SUBSTANCES = frozenset(word for word in _POLLUTANTS if len(word) > 1) | _set(
    "ammonia ammonium nitrogen nitrate nitrite phosphorus phosphate sulfate sulphate sulfide "
    "chloride phenol solids oil grease alkalinity acidity salt cyanide "
    "zinc copper nickel chromium lead cadmium mercury iron fluoride sodium"
)
_FOREIGN = frozenset(
    word
    for group in (SOURCE, START, END, DURATION, TIME, DATE, FLOW, VOLUME, _SUBSTANCES)
    for word in group
    if len(word) > 1
)


def pollutant_name(name: str) -> str:
    """The usual spelling of a well-known pollutant; any other name as it stands."""
    return _POLLUTANTS.get("".join(words(name)), name)


def is_pollutant(name: str) -> bool:
    return "".join(words(name)) in _SUBSTANCES and name != "TS"  # loggers' mark for a timestamp


def names_pollutant(name: str) -> bool:
    found = words(name)
    return "".join(found) in _POLLUTANTS or not _SUBSTANCES.isdisjoint(found)


def familiar_words(text: str) -> int:
    """How many words outside ASCII are ones that headings use."""
    found = set(re.findall(r"[^\W_]+", text))
    return sum(plain(word) in _FOREIGN for word in found if not word.isascii())


def without(name: str, unwanted: frozenset[str]) -> str:
    """A name less some of its words, with the rest spelt as it was."""
    rest = re.sub(r"[^\W_]+", lambda word: "" if plain(word[0]) in unwanted else word[0], name)
    return " ".join(re.sub(r"\(\s*\)", "", rest).split()).strip(" _-.,:/()[]")
