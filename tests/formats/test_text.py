"""Each documented encoding and packing gives the same text."""

import gzip

import pytest

from lsqlp_xp.formats import text

NAMES = ["crème", "Müller", "£", "½", "×", "€", "ÀÉÎ", "l’eau"]
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"]


def read(path, content):
    path.write_bytes(content)
    return b"".join(text.blocks(path)).decode()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_short_file_with_one_odd_character(tmp_path, encoding):
    for content in (f"x,{name}\n1,2{end}" for name in NAMES for end in ("", "\n")):
        assert read(tmp_path / "t.csv", content.encode(encoding)) == content


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("size", [16, 20, 24, 64])
def test_the_first_accent_may_come_late_and_at_the_end_of_a_block(
    tmp_path, monkeypatch, encoding, size
):
    monkeypatch.setattr(text, "BLOCK", size)
    for start in range(60, 70):
        content = "a" * start + "€uro\n" + "".join(f"{name},1\n" for name in NAMES)
        assert read(tmp_path / "t.csv", gzip.compress(content.encode(encoding))) == content


def test_text_that_cannot_be_read_names_the_cure(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 8)
    for content in ("x,y\n".encode("utf-16-le"), "crème,1,2\n".encode() + "é,3\n".encode("cp1252")):
        with pytest.raises(ValueError, match="save it as UTF-8"):
            read(tmp_path / "t.csv", content)
