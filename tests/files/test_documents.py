"""Plans and trials' definitions, as people write and save them."""

import pytest

from allocara.cli.documents import read_document
from allocara.errors import Invalid


def read(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_document(folder / name)


def test_true_is_a_flag_or_a_name_by_its_place(tmp_path):
    yaml = "id: True\nblinded: True\nfactors: {a: [true, FALSE]}\nsites: {true: {paused: FALSE}}"
    assert read(tmp_path, "a.yaml", yaml) == {
        "id": "True",
        "blinded": True,
        "factors": {"a": ["true", "FALSE"]},
        "sites": {"true": {"paused": False}},
    }
    toml = "blinded = true\nfactors.a = [true, false]"
    assert read(tmp_path, "a.toml", toml) == {"blinded": True, "factors": {"a": ["true", "false"]}}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Plzeň", "cp1250"),
        ("Győr", "iso8859-2"),
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("Muğla", "cp1254"),
        ("Šiaulių", "cp1257"),
    ],
)
def test_a_name_in_another_code_page_is_refused(tmp_path, name, encoding):
    with pytest.raises(Invalid, match="as UTF-8"):
        read(tmp_path, "a.toml", f'arms = ["{name}"]', encoding)


def test_windows_1252_is_read_where_it_leaves_no_doubt(tmp_path):
    text = '# à Genève\narms = ["contrôle", "Zürich 5 µg"]'
    assert read(tmp_path, "a.toml", text, "cp1252") == {"arms": ["contrôle", "Zürich 5 µg"]}
