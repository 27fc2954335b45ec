"""What the words in headers and labels mean, in the languages that agencies publish in."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Za-z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_UNIT = re.compile(r"\((명|건|人|n|persons?|people)\)", re.IGNORECASE)


@lru_cache(maxsize=16384)
def words(name: str) -> str:
    """A name as lower-case words without accents: 'AnzahlFälle_7Tage' is 'anzahl falle 7 tage'."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = _BOUNDARY.sub(" ", _UNIT.sub("", unicodedata.normalize("NFC", bare)))
    return " ".join(re.findall(r"[^\W_]+|[%+]", spaced.casefold()))


def _terms(whole: str = "", inside: str = "", alone: str = "") -> Callable[[str], bool]:
    """A test for terms that are ``whole`` words, stand ``inside`` words, or are the name ``alone``.

    Terms are regular expressions, separated by spaces; ``_`` stands for an optional space.
    """
    forms = [(r"\b(?:{})\b", whole), ("{}", inside), ("^(?:{})$", alone)]
    pattern = re.compile(
        "|".join(
            form.format("|".join(terms.split()).replace("_", " ?"))
            for form, terms in forms
            if terms
        )
    )
    return lambda name: pattern.search(words(name)) is not None


def _any_of(*tests: Callable[[str], bool]) -> Callable[[str], bool]:
    return lambda name: any(test(name) for test in tests)


# Time
says_date = _terms(
    "dates? day time timestamp data fecha jour dia period dt ds onset",
    """datum 일자 날짜 기준일 확진일 신고일 진단일 발병일 등록일 일시 시점 기간
    日付 年月日 日期 公表日""",
)
is_plain_date = _terms(alone="dates? datum data fecha 일자 날짜 日付")
says_report_date = _terms(
    r"report\w* confirm\w* diagnos\w* notif\w*", "melde 확진 신고 진단 公表 確定"
)
says_side_date = _terms(
    r"updated? accessed created modified extract\w* load\w* birth dob as_of",
    "datenstand 생년 수정 등록",
)
says_period_end = _terms("end ending ended to", "weekend 종료")
says_period_start = _terms(r"start\w* begin\w* commencing from", "시작")
says_week = _terms("wk kw semana semaine settimana", "week woche 주차 週", "주")
says_date_or_week = _any_of(says_date, says_week)
is_year = _terms(
    alone=r"(iso|mmwr|epi|report\w*)?_(year|yr) (melde)?jahr ano anno annee 년도? 연도? 年"
)
is_month = _terms(alone="month monat mes mese mois 월 月")
is_day = _terms(alone="day tag dia giorno jour 일 日")
is_year_month_or_day = _any_of(is_year, is_month, is_day)
says_mmwr = _terms("cdc epi_week", "mmwr")
says_iso = _terms("iso(week|year)? kw", "woche")

# Quantities
says_cases = _terms(
    r"""cases? confirm\w* positi[vf]\w* infect\w* casi casos? cas falle anzahl_fall
    ili ilitotal notifications?""",
    """cases numconf numtoday faelle fallzahl erkrank infektion newcase totalcase
    확진 발생 환자 감염 양성 陽性 感染 确诊 病例""",
    "new daily 신규 일일",
)
says_count = _terms(
    "counts? number num anzahl incidence freq frequency",
    "건수 인원 人数 件数",
    "n i y values? val wert reports? reported observed obs 값 수 데이터",
)
# Such a column holds the counts even if its cells are not numbers, which are then refused.
is_plain_count = _terms(alone=r"count cases new\scases 확진자수?")
says_new = _terms(
    "new daily weekly incident incidence increase nuovi nuevos novos nouveaux neue? inc",
    "newcase today neuerkrank neuinfekt taeglich taglich 신규 추가 일일 일별 単日 新規 新增",
)
says_cumulative = _terms(
    r"cum cumul\w* cumsum kum\w* acc?umul\w* sum to_date running_total", "누적 누계 累計 累積 累计"
)
says_total = _terms(r"total\w* tot gesamt")
says_rate = _terms(
    r"""rates? ratio per(?!_(day|week)) percent\w* pct proportion share positivity avg average mean
    smooth\w* rolling moving ma_\d+ \d+_(days?|tage|d|dma) 100_k 100_000 taux tasa tasso rt""",
    "% ^rate inzidenz reproduk reproduc 률 율 만_명 평균 率 平均",
)
says_other_measure = _terms(
    r"""deaths? dead died deceased fatal\w* mortality recover\w* released discharged cured active
    current\w* hospital\w* admissions? icu critical severe ventilat\w* vaccin\w* doses? negatives?
    pending suspect\w* isolat\w* previous\w* change variazione providers? total_patients
    (lower|upper)_(bound|limit|ci|\d+) (ug|og)_pi deceduti dimessi guariti ricoverati terapia deces
    obitos muert\w* fallecid\w* geheilt genesen""",
    "death todes verstorben 사망 완치 퇴원 격리 치료 의심 음성 위중 입원 접종 死亡 退院 重症 入院",
    r"lower upper anzahl_tot_\w+",
)
says_tests = _terms(r"test\w* tamponi specimens samples", "검사 検査")
says_other_quantity = _any_of(says_rate, says_other_measure, says_tests)
says_part = _terms(
    r"imported local domestic (fe)?males? men women prob probable pnew aged? years unknown",
    "국내 해외 남성 여성 남자 여자 [0-9]세 [0-9]대",
    r"\d+_\d+ \d+_\+",
)
says_identifier = _terms(
    "id uid code codice fips iso geoid",
    "번호 연번 순번 코드",
    r"no index row unnamed_\d+ (case|patient|row|serial)_no",
)
may_number_cases = _terms(alone="(case|patient)_(number|num)? 확진자 환자")
is_attribute = _terms(
    r"pop population popdata einwohner latitude longitude birth",
    "인구 人口",
    r"lat long? lng age alter 나이 연령 (day|time|t|weekday|dow|day_of_week)",
)

# Labels
says_region = _terms(
    r"""regions? regione country countries nation state province provincia county district city
    location area territory prefecture jurisdiction municipality canton borough place admin_\d
    entity geography geo patch estado municipio pais departement sido sigungu uf fips""",
    "bundesland landkreis bezirk kanton 지역 시도 시군구 자치구 행정구역 국가 거주지 都道府県 地域",
    "land 구분",
)
says_district = _terms(inside=r"county district city admin\s2 시군구")
says_level = _terms("type level tier")
says_age = _terms(r"ages? agegroup alter\w* edad", "연령 나이 年代 年齢")
says_sex = _terms("sex gender geschlecht sexo", "성별 性別")
says_age_or_sex = _any_of(says_age, says_sex)
is_origin = _terms(alone="(local|domestic|imported)(_cases)? 국내(발생)? 해외(유입)?")
is_total = _terms(
    alone=r"""(grand|sub|national)?_total(e|s)? sum summe all (all|both)_(ages|sexes|regions|areas)
    all_(states|provinces|countries|groups|persons|cases) both overall national
    (nation|state|city|county)_wide
    (ins)?gesamt alle 0+_\+ (합|총|소|누)?_계 총_합_계? 전_체 전_국 누적 合計 総数 全国 計"""
)
marks_total_row = _terms(
    inside=r"^(total|subtotal|sum)\b grand\stotal gesamt summe 합계 소계 총계 누계 누적 合計 ^계$"
)
is_world_region = _terms(
    r"(high|low|middle)_income european_union world_excl\w*",
    alone="world global africa asia europe oceania (north|south)_america",
)
