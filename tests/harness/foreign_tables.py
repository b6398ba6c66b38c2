"""A simulated history, written as an agency might: in its own language, with codes beside the counts, in any order."""

import random
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

ROLES = "reference report place sex age value code population rate row week facility".split()  # noqa: SIM905
LANGUAGES = {
    "German": "Refdatum Meldedatum Landkreis Geschlecht Alter AnzahlFall IdLandkreis Einwohner Inzidenz Nr KW Klinik",
    "French": "jour date_maj departement sexe cl_age90 nb_cas code_dep habitants taux ligne semaine etablissement",
    "Spanish": "fecha_inicio fecha_corte provincia sexo grupo_edad num_casos cod_ine poblacion tasa fila semana centro",
    "Portuguese": "DT_SIN_PRI DT_DIGITA municipio CS_SEXO faixa_etaria qtd CO_MUN_RES pop taxa linha SEM_PRI unidade",
    "Finnish": "paiva julkaistu alue sukupuoli ikaryhma lkm aluekoodi vaesto ilmaantuvuus rivi viikko sairaala",
    "Polish": "data_zachorowania stan_na powiat plec wiek liczba_przypadkow teryt ludnosc wskaznik lp tydzien szpital",
    "Japanese": "発症日 公表日 都道府県 性別 年代 人数 団体コード 人口 率 番号 週 施設",
    "Swahili": "tarehe imetolewa mkoa jinsia umri idadi namba wakazi kiwango safu wiki kituo",
    "none": "V1 V2 V3 V4 V5 V6 V7 V8 V9 V10 V11 V12",
}
PLACES = [
    ["Austria", "Belgium", "Croatia", "Estonia", "Malta"],
    ["Bayern", "Hessen", "Sachsen", "Bremen", "Saarland"],
    ["Upper Vale", "Lakeside", "Old Mill", "Fenwick", "Harbour"],
    ["1001", "1002", "1051", "2000", "3101"],
    ["01", "02", "06", "12", "48"],
]
SEXES = [["M", "W"], ["Hombre", "Mujer"], ["1", "2"], ["me", "ke"]]
AGES = [["0-4", "5-14", "15-64", "65+"], ["A00-A34", "A35-A59", "A80+"], ["9", "19", "29"], ["young", "old"]]
FORMS = ["totals", "totals", "changes", "one release", "increments", "cases", "counted cases"]
DECOYS = ["code", "population", "rate", "row", "week", "facility", "constant", "next day", "born"]
START = date(2024, 3, 4)


@dataclass
class Table:
    text: str
    names: dict  # of the columns that were written, by what each holds
    given: dict  # the options that its user would know to give
    truth: pd.DataFrame  # the total of each place, sex, age and reference date on each report date
    form: str
    codes: dict  # of the places


def made(seed):
    chance, numbers = random.Random(seed), np.random.default_rng(seed)
    words = LANGUAGES[chance.choice(list(LANGUAGES))].split()
    if words[0] == "V1":
        chance.shuffle(words)
    names = dict(zip(ROLES, words, strict=True)) | {"constant": "k", "next day": "t2", "born": "t0"}
    form, decoys = chance.choice(FORMS), chance.sample(DECOYS, chance.choice([0, 1, 1, 2, 4]))
    levels = {"place": chance.choice(PLACES)[: chance.choice([2, 3, 5])]}
    levels |= {"sex": chance.choice(SEXES)} if chance.random() < 0.4 else {}
    levels |= {"age": chance.choice(AGES)} if chance.random() < 0.4 else {}
    levels |= {"facility": chance.choice([["101", "102"], ["St Anne", "General"]])} if "facility" in decoys else {}
    days, lags = chance.choice([2, 5, 12, 20]), chance.choice([2, 4])

    added = pd.MultiIndex.from_product([*levels.values(), range(days), range(lags)], names=[*levels, "day", "lag"])
    added = added.to_frame(index=False)
    size = chance.choice([0.4, 3] if form == "cases" else [0.4, 3, 40, 2000])
    added["value"] = numbers.poisson(size * chance.choice([0.5, 1]) ** added.lag * (1 + added.day / days))
    added["reference"] = [START + timedelta(day) for day in added.day]
    added["report"] = [START + timedelta(day + lag + 1) for day, lag in zip(added.day, added.lag, strict=True)]
    totals = added.assign(value=added.groupby([*levels, "day"]).value.cumsum())
    given = {}
    if form == "one release":
        totals = totals[totals.lag == lags - 1].assign(report=totals.report.max())
        given = {"report_date": totals.report.max()} if chance.random() < 0.5 else {}
    rows = {
        "changes": lambda: totals[(added.value > 0) | (added.lag == 0)],
        "increments": lambda: added[added.value >= chance.choice([0, 1])],
        "counted cases": lambda: added[added.value > 0],
        "cases": lambda: added.loc[added.index.repeat(added.value)],
    }.get(form, lambda: totals)()
    rows = rows.sample(frac=1, random_state=seed) if chance.random() < 0.5 else rows
    codes = dict(zip(levels["place"], chance.sample(range(1, chance.choice([9, 60, 9000])), 5), strict=False))
    rows = _with_decoys(rows.reset_index(drop=True), codes, numbers)

    written = ["reference", "report", "value", *levels, *(decoy for decoy in decoys if decoy != "facility")]
    left_out = ["report"] * bool(given) + (["value", "rate"] if form == "cases" else ["born"])
    written = [column for column in written if column not in left_out]
    chance.shuffle(written)
    given |= {"form": "line_list"} if form.endswith("cases") and chance.random() < 0.5 else {}
    text = rows[written].rename(columns=names).to_csv(index=False, sep=chance.choice(",;\t"))
    return Table(text, {column: names[column] for column in written}, given, totals, form, codes)


def _with_decoys(rows, codes, numbers):
    code = rows.place.map(codes).astype(int)
    return rows.assign(
        code=code,
        population=1000 * code + 4321,
        rate=(rows.value / (code + 6.7)).round(2),
        row=rows.index + 1,
        week=[day.isocalendar().week for day in rows.reference],
        constant="influenza",
        born=[START - timedelta(int(days)) for days in numbers.integers(30, 30_000, len(rows))],
        **{"next day": [day + timedelta(1) for day in rows.reference]},
    )
