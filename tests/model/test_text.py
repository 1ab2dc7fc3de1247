"""Names in any script, files in any code page, and other people's words for things."""

import re
import unicodedata

import pytest

from sojourn import ModelError, Network, convert, fit, load, solve
from sojourn._formats.tables.cases import Cases
from sojourn._formats.tables.periods import boundaries
from sojourn._model.edit.parameters import Parameters
from sojourn._page import charts
from sojourn._words import in_order, shown

MARK = "\u200e"
ORDINARY = [
    "نیم\u200cسیب",
    "Salle\xa0A",
    "受付\u3000窓口",
    "👩\u200d⚕\ufe0f nurse",
    "Accueil\xa0: B",
]
SERVER = "\u05e9\u05e8\u05ea"


def line(names):
    stations = {name: {"service": 0.1} for name in names}
    return Network(stations, {"j": {"arrivals": 1, "route": list(names)}})


def routing(first, second):
    return f"Station,Service (min),Arrivals (/h),{first},{second}\n{first},3,5,,1\n{second},4,,,\n"


def test_ordinary_characters_print_as_typed():
    result = solve(line(ORDINARY))
    for name in ORDINARY:
        assert name in str(result)
        assert name in result._repr_html_()
        assert name in shown(name)


@pytest.mark.parametrize("suffix", ["yaml", "json", "jmva"])
def test_and_are_saved_as_typed(tmp_path, suffix):
    convert(line(ORDINARY), path := tmp_path / f"m.{suffix}")
    assert list(load(path).to_dict()["stations"]) == ORDINARY
    assert suffix == "json" or all(name in path.read_text("utf-8") for name in ORDINARY[:4])


def test_no_break_spaces_still_indent(write):
    text = "stations:\n  a b: {service: 20 ms}  # c\nclasses:\n  j: {arrivals: 1 per 2 s}\n"
    result = solve(load(write(text.replace(" ", "\xa0"), "m.yaml")))
    assert result.stations["a\xa0b"].utilization == pytest.approx(0.01)


@pytest.mark.parametrize("control", "\x1b\x07\x9b\r\u2028\u202a\u202d\u202e\u2066\u2067\u2069")
def test_controls_are_spelled_out(control):
    result = solve(line([f"a{control}b"]))
    assert control not in str(result) + result._repr_html_() + shown(f"a{control}b")


def reorders(text):
    """Whether a right-to-left letter is the last strong one before a number (UAX 9, W2 and W7)."""
    kinds = " ".join(map(unicodedata.bidirectional, text))
    return bool(re.search(r"\b(R|AL) (?!L\b)(\b(?!L\b)\w+ )*?(WS|ON|CS) EN", kinds))


def test_right_to_left_names_leave_numbers_alone():
    assert reorders(f"{SERVER}  85%")
    assert not reorders(in_order(f"{SERVER} 85%, and {ORDINARY[0]}: 12"))
    assert not reorders(in_order(f"{SERVER}: 25% faster", is_name=True))
    assert not reorders(charts._label(f"{SERVER} 85%"))
    result = solve(line([SERVER, ORDINARY[0]]))
    assert not any(map(reorders, str(result).splitlines()))
    assert not any(map(reorders, re.split("<.*?>", result._repr_html_())))
    plain = str(solve(line(["abc", "abcdef"])))
    assert (
        str(result).replace(MARK, "").replace(SERVER, "abc").replace(ORDINARY[0], "abcdef") == plain
    )
    assert line([SERVER]).replace({f"{MARK}{SERVER}{MARK}.servers": 2}) != line([SERVER])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["前台", "医生"]),
        ("cp949", ["고객센터", "배송창구"]),
        ("cp932", ["受付", "レジ"]),
        ("cp1250", ["Příjem", "Lékař"]),
        ("cp1250", ["Obsługa", "Księgowość"]),
        ("cp1250", ["Przyjęcie", "Wejście"]),
        ("cp1250", ["Łódź", "web"]),
        ("cp1250", ["Bieżąca", "web"]),
        ("gbk", ["数据库服务器", "web"]),
        ("gbk", ["队列", "web"]),
        ("big5", ["資料庫", "web"]),
        ("cp949", ["접수", "진료"]),
        ("euc_jp", ["サーバー", "web"]),
        ("cp1251", ["Приём", "Врач"]),
        ("cp1252", ["José", "Müller"]),
        ("cp1253", ["Ταμείο", "Γιατρός"]),
        ("cp1254", ["Kay\u0131t", "Dan\u0131şma"]),
        # Each of these has letters of some language in another code page too.
        ("cp1254", ["S\u0131n\u0131r", "web"]),
        ("mac_roman", ["menù", "Giù"]),
        ("mac_roman", ["Prüfung", "Rückgabe"]),
        ("mac_roman", ["Änderung", "web"]),
        ("cp1250", ["Zobraziť", "web"]),
        ("cp1250", ["Podpowiedź", "Źródło"]),
        ("cp1250", ["Sprzedaż", "web"]),
        ("cp1250", ["čísla", "web"]),
        ("cp1252", ["Unità", "Åland"]),
        ("koi8_r", ["Пакет", "КОМАНДА"]),
        ("koi8_r", ["Кипр", "web"]),
        ("cp949", ["받음", "쓰기"]),
    ],
)
def test_good_guesses(write, caplog, encoding, names):
    network = load(write(routing(*names).encode(encoding), "r.csv"))
    assert list(network.to_dict()["stations"]) == names
    assert f"if {names[0]!r} looks wrong, name its encoding with --encoding" in caplog.text


@pytest.mark.parametrize(("encoding", "name"), [("cp949", "가로 획"), ("gbk", "数据库 服务器")])
def test_spaces_tell_korean_from_chinese(write, encoding, name):
    network = load(write(routing(name, "web").encode(encoding), "r.csv"))
    assert list(network.to_dict()["stations"]) == [name, "web"]


def test_a_doubtful_guess_offers_the_others(write, caplog):
    path = write(routing("Sat\u0131r", "web").encode("cp1254"), "r.csv")
    assert list(load(path).to_dict()["stations"]) == ["Satýr", "web"]
    assert "It may also be cp1254 ('Sat\u0131r')" in caplog.text
    caplog.clear()
    assert list(load(path, encoding="cp1254").to_dict()["stations"]) == ["Sat\u0131r", "web"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Ł"),
        ("cp1252", "ÿþð¤"),
        ("cp850", "Ñ"),
        ("cp1251", "БД"),
        ("cp1253", "Ω"),
        ("cp932", "ｻｰﾊﾞ"),
        ("gbk", "鑫"),
        ("koi8_r", "сервер"),
        ("big5", "台"),
        ("cp949", "방"),
    ],
)
def test_a_name_too_short_or_odd_to_judge_still_opens(write, caplog, encoding, name):
    text = f"stations:\n  {name} : {{service: 2}}\nclasses:\n  c: {{arrivals: 0.25}}\n"
    assert solve(load(write(text.encode(encoding)))).system.jobs == pytest.approx(1)
    assert "looks wrong, name its encoding with --encoding" in caplog.text


def test_the_guess_can_decode_the_whole_file(write):
    comments = "".join(f"# café{i}\n" for i in range(4000)).encode("cp1252")
    model = b"stations: {a: {service: 2}}\nclasses: {c: {arrivals: 0.25}}\n"
    assert solve(load(write(comments + model + b"# \x81"))).system.jobs == pytest.approx(1)


@pytest.mark.usefixtures("without_predictions")
def test_fit_takes_encodings_as_load_does(write):
    rows = (
        f"{i},접수,2026-01-05 08:{2 * i:02}:00,2026-01-05 08:{2 * i + 1:02}:00" for i in range(25)
    )
    text = "\n".join(["case,activity,start,end", *rows])
    guessed = fit(write(text.encode("cp949"), "log.csv")).network
    assert list(guessed.to_dict()["stations"]) == ["접수"]
    for actual in ("cp949", "utf-8", "utf-16"):
        network = fit(write(text.encode(actual), "log.csv"), encoding="cp949").network
        assert list(network.to_dict()["stations"]) == ["접수"]


@pytest.mark.usefixtures("without_predictions")
@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Łódź"), ("gbk", "数据库服务器")])
def test_a_monitoring_table_in_a_code_page(write, caplog, encoding, name):
    rows = "".join(f"08:0{i},{5 * i},{i},{i / 10}\n" for i in range(1, 6))
    text = f"time,users,web throughput,{name} utilization\n{rows}"
    assert list(fit(write(text.encode(encoding), "m.csv")).network.to_dict()["stations"]) == [name]
    assert f"if {name!r} looks wrong" in caplog.text


def test_a_table_without_station_names(write):
    with pytest.raises(ModelError, match="column of station names is missing"):
        load(
            write("Service (min),Servers,Arrivals (/h),desk,nurse\n3,1,14,,100%\n8,3,,,\n", "r.csv")
        )


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ({"service": {"mean": 1, "cv": 0.5}}, "square .* write scv: 0.25"),
        ({"service": 1, "CV": 0.5}, "square .* write service: "),
        ({"discipline": "IS"}, "called delay"),
        ({"discipline": "INF"}, "called delay"),
        ({"discipline": "LCFSPR"}, "called lcfs$"),
        ({"discipline": "LCFS-PR"}, "called lcfs$"),
        ({"discipline": "LIFO"}, "lcfs if .* or else lcfs_np"),
        ({"discipline": "FIFO"}, "called fcfs"),
        ({"discipline": "SIRO"}, "called random"),
        ({"discipline": "HOL"}, "called priority"),
        ({"balance": "JSQ"}, "called shortest_queue"),
    ],
)
def test_other_words_are_told_ours(keys, mend):
    with pytest.raises(ModelError, match=mend):
        Network({"db": keys}, {"c": {"arrivals": 0.1}})


@pytest.mark.parametrize(
    "text",
    [
        "c.arrivals (/h),day\n1.5,2026-03-12\n2,2026-03-13\n",
        "day,c.arrivals (/h)\n46093,1.5\n46094,2\n",
        "day,c.arrivals (/h)\n,-\n2026-03-12,\uff11\uff0e\uff15\n2026-03-13,2\n",
        "```csv\nday,c.arrivals (/h)\n2026-03-12,1.5\n2026-03-13,2\n```\n",
    ],
)
def test_periods_as_people_save_them(write, text):
    network = Network({"db": {"service": 1}}, {"c": {"arrivals": 0.1}})
    table = Cases(write(text, "days.csv"), Parameters(network.to_dict()))
    assert [case.values["c.arrivals"] for case in table.cases] == ["1.5/h", "2/h"]
    assert boundaries(table, "h") == [0, 24, 48]
