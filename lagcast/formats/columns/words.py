"""The words that agencies use for their columns and categories. They are hints, and give no column a role."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Literal

Hint = Literal[
    "count", "number", "outcome", "code", "place", "facility", "age", "sex", "date", "report", "birth", "part"
]

WORDS: dict[Hint, str] = {
    "count": "n count counts cases freq frequency tally nb nbr anzahl falle faelle fallzahl haufigkeit nombre effectif "
    "casos cantidad conteo frecuencia quantidade qtd contagem casi conteggio aantal gevallen antal antall tilfaelde "
    "tilfeller lukumaara lkm maara tapaukset liczba przypadki przypadkow pocet esetszam esetek sayi sayisi jumlah "
    "количество число случаев случаи кількість πληθος 件数 人数 病例数 患者数 건수",
    "number": "number num numero zahl case caso cas fall vaka kasus value values wert valeur valor valore waarde varde "
    "verdi arvo wartosc hodnota total totale totaal",
    "outcome": "deaths admissions admitted visits positives positive confirmed tests rate incidence todesfalle "
    "todesfall inzidenz deces taux muertes defunciones tasa obitos decessi indlaeggelser",
    "code": "id ids uid uuid code codes cod codigo codice kod kode koodi nr no key fips zip postcode plz ags nuts ibge "
    "insee istat geoid objectid schlussel kennziffer index код",
    "place": "location place country county state region province district municipality city town area jurisdiction "
    "territory prefecture borough parish geo geography land bundesland kreis landkreis bezirk gemeinde kanton canton "
    "stadt ort pays departement dep commune ville lieu pais estado provincia departamento municipio comuna entidad "
    "ciudad ccaa uf cidade regiao regione comune paese provincie gemeente regio kommune kommun fylke lan maakunta "
    "kunta alue wojewodztwo powiat kraj okres megye judet il ilce provinsi регион область город страна "
    "都道府県 地区 地域 지역",
    "facility": "facility hospital site clinic lab laboratory provider practice krankenhaus einrichtung labor "
    "etablissement hopital centro unidade establecimiento ospedale ziekenhuis sygehus",
    "age": "age ages agegroup agegrp ageband alter altersgruppe edad etario etaria idade eta leeftijd leeftijdsgroep "
    "alder aldersgruppe aldersgrupp ika ikaryhma wiek wiekowa vek eletkor yas umur возраст 年齢 年龄 年代 연령",
    "sex": "sex gender geschlecht sexe genre sexo genero sesso geslacht kon kjonn sukupuoli plec pohlavi cinsiyet "
    "пол 性別 性别 성별",
    "date": "date dt time onset datum tag fecha data dia jour dato paiva pvm tarih tanggal дата 日付 日期",
    "report": "report reported publication published publish release released update updated notification notified "
    "received asof entered extract extracted version vintage meld meldung meldedatum stand datenstand bericht "
    "veroffentlicht declaration signalement maj reporte informe publicacion notificacion actualizacion corte notific "
    "notificacao digita divulgacao pubblicazione aggiornamento notifica publicatie melding rapport rapportering "
    "julkaisu raportti raportu publikacji zgloszenia отчета публикации 公表 报告",
    "birth": "birth dob born geburt geburtsdatum naissance nacimiento nascimento nasc nascita geboorte",
    "part": "year month week day weekday quarter season jahr monat woche kw annee mois semaine ano mes semana anno "
    "mese settimana jaar maand uge uke vecka viikko vuosi rok tydzien год неделя 週 周 月 年",
}
"""Without accents. A `number` may be a count or the number of a case, and an `outcome` a count or a mark on a case."""
FILLERS = frozenset(["of", "de", "di", "der", "van", "af", "av", "new", "neue", "nuevos", "novos", "nuovi", "nouveaux"])
COMPOUND = 5  # letters, from which a word is also recognised at the start or the end of a longer one

SEXES = re.compile(
    "[mfwhkv]|(fe)?males?|(wo)?m[ae]n|mannlich|weiblich|divers|(ho|fe)mmes?|masculino?|fem[ei]nino?|hombres?|mujer(es)?"
    "|homem|mulher|maschio?|femmin[ae]|vrouw|ma[e]?nd|kvinder?|mann|kvinn[ae]|mies|nainen|miehet|naiset|mezczyzna"
    "|kobieta|muz|zena|erkek|kad.n|м|ж|мужскои|женскии|[男女]性?"
)
TOTAL = re.compile(
    r"(grand|sub)?(totals?|sum|summe|gesamt|insgesamt|zusammen|totaal|totale|totalt|totaux|somme|ensemble|suma|summa"
    r"|ialt|yhteensa|razem|ogołem|celkem|spolu|osszesen|ukupno|skupaj|kokku|toplam|jumlah|итого|всего|всього|συνολο"
    r"|合計|合计|総計|总计|総数)"
)
EVERYONE = re.compile(r"all|allages|alle|both|bothsexes|overall|todos|todas|tous|ambos|tutti")


@lru_cache(2**12)
def of(name: str) -> tuple[str, ...]:
    """`IdLandkreis` is `id` and `landkreis`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:200])
    return tuple(re.findall(r"[^\W\d_]+", folded(spaced).replace("as of", "asof").replace("as_of", "asof")))


def folded(text: str) -> str:
    """Without case and accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\xf8", "o").replace("\xe6", "ae"))
    return unicodedata.normalize("NFC", "".join(sign for sign in letters if not unicodedata.combining(sign)))


def hints(name: str) -> set[Hint]:
    return {hint for word in of(name) if (hint := _hint(word))}


def says_counts(name: str) -> bool:
    """Such as `n`, `AnzahlFall` or `number of cases`, and not `n_contacts` or `case_number`."""
    named = [_exact().get(word) for word in of(name) if word not in FILLERS]
    return "count" in named and {*named} <= {"count", "number", "outcome"}


def says_what_a_row_is(name: str) -> bool:
    """Such as `IdLandkreis` or `age`, and not `hospital beds` or `price index`."""
    named = {_hint(word) for word in of(name)}
    return bool(named - {"facility"}) and named <= {"code", "place", "facility", "age", "sex"}


def is_total(text: str) -> bool:
    return bool(TOTAL.fullmatch(re.sub(r"[\W_]", "", folded(text[:60]))))


def is_everyone(text: str) -> bool:
    """A category that holds all the others."""
    return is_total(text) or text == "00+" or bool(EVERYONE.fullmatch("".join(of(text))))


@cache
def _exact() -> dict[str, Hint]:
    return {word: hint for hint, words in WORDS.items() for word in folded(words).split()}


def _hint(word: str) -> Hint | None:
    """That of the longest known word in it: `countryname` is of a country, and no count.

    Many words only end like an age, as `localidade` does, or begin like a facility, as `hospitalised` does.
    """
    if word in _exact():
        return _exact()[word]
    stems = [stem for stem in _exact() if len(stem) >= (COMPOUND if stem.isascii() else 2) and stem in word]
    stems = [stem for stem in stems if word.startswith(stem) or (word.endswith(stem) and _exact()[stem] != "age")]
    stems = [stem for stem in stems if _exact()[stem] != "facility"]
    return _exact()[max(stems, key=len)] if stems else None
