"""Korea's 17 provinces by their short, long and romanised names."""

import re
import unicodedata
from functools import lru_cache

QUARANTINE = "Quarantine"

# Revised romanisation first, then the short and long Korean names and other spellings in use.
_SPELLINGS = {
    "Seoul": "서울 서울특별시 서울시",
    "Busan": "부산 부산광역시 부산시 Pusan",
    "Daegu": "대구 대구광역시 대구시 Taegu",
    "Incheon": "인천 인천광역시 인천시 Inchon",
    "Gwangju": "광주 광주광역시 Kwangju",
    "Daejeon": "대전 대전광역시 대전시 Taejon",
    "Ulsan": "울산 울산광역시 울산시",
    "Sejong": "세종 세종특별자치시 세종시",
    "Gyeonggi": "경기 경기도 Kyonggi Kyunggi",
    "Gangwon": "강원 강원도 강원특별자치도 Kangwon",
    "Chungbuk": "충북 충청북도 Chungcheongbuk NorthChungcheong",
    "Chungnam": "충남 충청남도 Chungcheongnam SouthChungcheong",
    "Jeonbuk": "전북 전라북도 전북특별자치도 Jeollabuk NorthJeolla Chonbuk",
    "Jeonnam": "전남 전라남도 Jeollanam SouthJeolla Chonnam",
    "Gyeongbuk": "경북 경상북도 Gyeongsangbuk NorthGyeongsang Kyongbuk Kyungbuk",
    "Gyeongnam": "경남 경상남도 Gyeongsangnam SouthGyeongsang Kyongnam Kyungnam",
    "Jeju": "제주 제주도 제주특별자치도 Cheju",
    QUARANTINE: "검역 검역소 Lazaretto EntryScreening",
}
PROVINCES = tuple(name for name in _SPELLINGS if name != QUARANTINE)

_KNOWN = {
    spelling.casefold(): name
    for name, spellings in _SPELLINGS.items()
    for spelling in (name, *spellings.split())
}
_CITIES_WITH_A_PROVINCE_NAME = ("gwangjusi", "jejusi")  # 광주시 and 제주시
_SOUTH_KOREA = re.compile("korea, (south|rep|republic of)|republic of korea|대한민국|한국")
_ADMINISTRATIVE_SUFFIX = re.compile(
    r"(special|metropolitan|selfgoverning|teukbyeol|gwangyeok|jachi)*(city|province|state|si|do)$"
)


@lru_cache(maxsize=8192)
def province(name: str) -> str | None:
    """The romanised short name of a province, ``QUARANTINE`` for the border, otherwise None."""
    letters = re.sub(r"[\s_.'-]|\(명\)", "", unicodedata.normalize("NFKC", name)).casefold()
    if letters in _CITIES_WITH_A_PROVINCE_NAME:
        return None
    return _KNOWN.get(letters) or _KNOWN.get(_ADMINISTRATIVE_SUFFIX.sub("", letters))


@lru_cache(maxsize=8192)
def region_key(name: str) -> str:
    """Text that is equal for every spelling of one region."""
    plain = unicodedata.normalize("NFKC", province(name) or name)
    key = " ".join(plain.replace("_", " ").casefold().split()).rstrip(".")
    return "south korea" if _SOUTH_KOREA.fullmatch(key) else key


def same_region(a: str, b: str) -> bool:
    """Whether two names mean one region, ignoring case, spacing and how a province is spelled."""
    return region_key(a) == region_key(b)
