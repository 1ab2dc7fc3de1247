"""Which legacy code page a text is in, judged by whether it then spells words of some language.

The heuristic is Sojourn's own. Statistical detectors need running prose, and a model has only a
few names.
"""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import partial

_SAMPLE = 20_000  # characters
_GOOD_SHARE, _AS_GOOD = 0.8, 0.05  # allow for a few foreign names among the words
_SURELY_KOREAN = 8
"""Hangul takes half of the codes of common Chinese, so Chinese seldom keeps to it for so long."""
_PLAIN_HANGUL = re.compile(
    "([\u1100\u1102\u1103\u1105-\u1107\u1109\u110b\u110c\u110e-\u1112]"
    "[\u1161-\u1163\u1165-\u116a\u116c-\u116f\u1171-\u1175]"
    "[\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?)*"
)
"""Decomposed syllables with no doubled consonant, rare vowel or rare ending, as in most nouns."""
_EVERYDAY_HANGUL = re.compile(
    "[값같것곳깊까꼴꾸끄끊끝낮넣넷높닫됨됩따때떤또뜻롯릿많맞맷몇못밑밖받붙빠뿐셋숫싱쓰쓸씨않앞없었였옆왼웃읽있좋짜째쪽찾첫켓했]"
)
"""The syllables that are common though they are not plain."""

_SIGNS = "€£¥§°±µ²³·\xd7«»¿¡©®™…•\u2013—\u2018\u2019“”„"
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_BETWEEN_WORDS = re.compile("[\xa0…\u2013—\u2019]")

# The letters beyond ASCII of each language that a code page serves.
_WESTERN = "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúüºª áàâãçéêíóôõúºª àèéìòù àçèéíïòóúü åäöé æøåé éèëïöü"
_CENTRAL = "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž"
_BALTIC = "ąčęėįšųūž āčēģīķļņšūž"
_TURKISH = "çğıöşüâîû"

# A word often has letters of some language in several code pages. Where they stand tells which.
_MISSPELT = re.compile(
    "œ(?![uidns])|[ae][èêì]|jê|èk|è[aáeéíó]"  # Polish, Czech or Croatian, read as Western
    "|(?i:[^aąeęioóuyd]ź|^ź(?![dlr])|(?<!d)ź[aeiouy])"  # a Mac's ü, read as Polish
    "|(?i:[mnbg]ť|^(.|gi|pi|per)ť$)"  # a Mac's ù, read as Slovak
    "|(?i:^[ŕĺ]|[ŕĺ]$|[aeioulnr][ŕĺ]|[ŕĺ][aeiou])"  # à and å, read as Slovak
    "|ý..?ý|[acfgy]ý"  # Turkish, read as Czech
)
_MISPLACED_SIGNS = re.compile(
    rf"([{_SIGNS}])(?!\1)([{_SIGNS}])(?!\2)[{_SIGNS}]|€(?=[a-z]{{4}})|(?<=[a-z])[¿¡]"
)
"""These are letters of another code page."""


def _is_cased(word: str) -> bool:
    """In capitals, or with no accented capital after a small letter, nor two before one."""
    pairs = zip(word, word[1:], word[2:] + " ", strict=False)
    return not any(
        b.isupper() and not (a + b).isascii() and (a.islower() or c.islower()) for a, b, c in pairs
    )


def _is_latin(letters: str, word: str) -> bool:
    own = [c for c in word.replace("İ", "\u0131").lower() if not c.isascii()]
    return (
        set(own) <= set(letters)
        and len(own) <= 0.75 * len(word) + 0.25
        and _is_cased(word)
        and not _MISSPELT.search(word)
    )


def _is_cyrillic(word: str) -> bool:
    small, vowels = word.lower(), "аеёиоуыэюяіїє"
    misspelt = re.search(f"^[ъыь]|ъ$|[^{vowels}ь]й|[{vowels}][ыь]|[^{vowels}ъ]{{5}}", small)
    return bool(re.fullmatch("[\u0430-яёіїєґў]+", small)) and not misspelt and _is_cased(word)


def _is_greek(word: str) -> bool:
    accents = len(re.findall("[άέήίόύώ]", word.lower()))
    is_accented = accents == 1 or (not accents and (len(word) < 5 or word.isupper()))
    return (
        bool(re.fullmatch("[Ά-ώ]+", word))
        and is_accented
        and "ς" not in word[:-1]
        and _is_cased(word)
    )


def _is_hebrew(word: str) -> bool:
    """Five letters have one form for the end of a word, and another elsewhere."""
    return bool(re.fullmatch("[\u05d0-\u05ea]+", word)) and not re.search(
        "[\u05da\u05dd\u05df\u05e3\u05e5].|.[\u05db\u05de\u05e0\u05e6]$", word
    )


def _is_arabic(word: str) -> bool:
    return (
        bool(re.fullmatch("[\u0621-\u064a\u067e\u0686\u0698\u06a9\u06af\u200c]+", word))
        and "\u0629" not in word[:-1]
    )


def _in_words(text: str, *languages: Callable[[str], bool]) -> float:
    """The share of the words beyond ASCII that fit the one language that suits them best."""
    text = _BETWEEN_WORDS.sub(" ", _MISPLACED_SIGNS.sub("\ufffd", text))
    words = [word.strip(_SIGNS) for word in _WORD.findall(text)]
    words = [word for word in words if not word.isascii()]
    return max(sum(map(fits, words)) / len(words) for fits in languages) if words else 1.0


def _in_alphabets(alphabets: str, text: str) -> float:
    return _in_words(text, *(partial(_is_latin, letters) for letters in alphabets.split()))


def _in_koi8(text: str) -> float:
    """Its capitals are the small letters of cp1251, so they count only beside a capitalized word."""
    has_title = any(
        word.istitle() and word[1:] and _is_cyrillic(word) for word in _WORD.findall(text)
    )
    return _in_words(text, lambda word: _is_cyrillic(word) and (has_title or not word.isupper()))


def _in_rows(encoding: str, rows: bytes, text: str) -> float:
    """The share of characters in the rows where a national standard keeps those in daily use."""
    codes = [c.encode(encoding, "ignore") for c in text if not c.isascii()]
    return sum(
        bool(re.fullmatch(b"[%b].." % rows, code + b"?", re.DOTALL)) for code in codes
    ) / len(codes)


_JAPANESE = partial(_in_rows, "euc_jp", b"\xa1\xa3-\xa5\xb0-\xcf")
_FITS: dict[str, Callable[[str], float]] = {
    "cp1252": partial(_in_alphabets, _WESTERN),
    "cp1251": lambda text: _in_words(text, _is_cyrillic),
    "cp1250": partial(_in_alphabets, _CENTRAL),
    "cp1254": partial(_in_alphabets, _TURKISH),
    "cp1257": partial(_in_alphabets, _BALTIC),
    "mac_roman": partial(_in_alphabets, _WESTERN),
    "cp850": partial(_in_alphabets, _WESTERN),
    "cp932": _JAPANESE,
    "gb18030": partial(_in_rows, "gb2312", b"\xa1\xa3\xa8\xb0-\xd7"),
    "cp949": partial(_in_rows, "euc_kr", b"\xa1\xa3\xb0-\xc8"),
    "big5": partial(_in_rows, "big5", b"\xa1\xa4-\xc6"),
    "euc_jp": _JAPANESE,
    "koi8_r": _in_koi8,
    "cp1253": lambda text: _in_words(text, _is_greek),
    "cp1255": lambda text: _in_words(text, _is_hebrew),
    "cp1256": lambda text: _in_words(text, _is_arabic),
}
"""The share of a text that suits each code page. Of those that tie, the earlier is taken."""


def readings(content: bytes) -> dict[str, str]:
    """The code pages that fit best, likeliest first, each with a word as it reads there.

    There is always one, since some code pages give every byte a letter.
    """
    words = dict.fromkeys(word for word in re.split(rb"[\0- ,;\"]+", content) if not word.isascii())
    distinct, texts = b" ".join(words), {}
    for encoding in _FITS:
        with suppress(UnicodeDecodeError):
            texts[encoding] = distinct.decode(encoding)[:_SAMPLE]
    shares = {encoding: _FITS[encoding](text) for encoding, text in texts.items()}
    if max(shares.values()) < _GOOD_SHARE:  # as in a list of people from several countries
        for encoding in texts.keys() & {"cp1252", "mac_roman"}:
            shares[encoding] = _in_words(texts[encoding], partial(_is_latin, _WESTERN + "ðþý"))
    best = max(shares.values())
    least = max(best - _AS_GOOD, min(best, _GOOD_SHARE))
    found: dict[str, str] = {}
    for encoding, text in texts.items():
        if shares[encoding] >= least and text not in found.values():
            found[encoding] = text
    is_spaced = bool(re.search(rb"[\x80-\xff] [\x80-\xff]", content))
    ranked = sorted(found, key=lambda each: not _outweighs_others(each, found[each], is_spaced))
    return {encoding: _example(found[encoding]) for encoding in ranked}


def _outweighs_others(encoding: str, text: str, is_spaced: bool) -> bool:
    """Whether a code page that fits is so common, or fits so seldom by chance, as to come first."""
    own = "".join(c for c in text if not c.isascii())
    if encoding == "cp949":
        rest = unicodedata.normalize("NFD", _EVERYDAY_HANGUL.sub("", own))
        is_plain = len(own) > 1 and _PLAIN_HANGUL.fullmatch(rest)
        is_within_latin = re.search("[a-z][가-힣]", text)
        # Chinese puts no spaces between its words.
        is_likely = (is_plain or is_spaced) and not is_within_latin
        return bool(is_likely) or len(set(own)) >= _SURELY_KOREAN
    if encoding in ("cp932", "euc_jp"):
        return bool(re.search("[ぁ-ヶー]{3}|[ァ-ヶ]{2}", text))  # a run of kana
    return encoding == "cp1252" or (
        encoding == "cp1251" and sum(map(str.islower, own)) > 0.6 * len(own)
    )


def _example(text: str) -> str:
    return next((word for word in _WORD.findall(text) if not word.isascii()), "")[:20]
