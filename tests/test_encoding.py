import pytest

from lapdsl.encoding import ENCODINGS, decode
from lapdsl.errors import LapError

TEXTS = [
    "é",
    "x\r\n±\r\n",
    "€,‰\n1,2\n",
    "dose;µg;°C\n",
    "# “Größe” – coding: latin-1",
    "a,1\n" * 9999 + "Zoë",
    "plain",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_what_excel_and_notepad_save_is_read_and_can_be_written_back(text, encoding):
    content = text.encode(encoding)
    decoded = decode(content, "it")
    assert decoded.text == text and text.encode(decoded.encoding) == content


def test_a_caller_may_allow_other_encodings():
    content = "Šťastný".encode("cp1250")
    with pytest.raises(LapError, match="unusual encoding"):
        decode(content, "it")
    assert decode(content, "it", [*ENCODINGS, "cp1250"]) == ("Šťastný", "cp1250")
