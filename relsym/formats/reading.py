"""From files to a model, in the format that their content shows."""

import unicodedata
from collections.abc import Sequence

from relsym.formats.galileo import reader as galileo
from relsym.formats.model import Model, Place
from relsym.formats.open_psa.reader import read_open_psa
from relsym.formats.open_psa.units import require_nothing_to_convert
from relsym.formats.text import Text


def read_model(texts: Sequence[Text], top: str | None, time_unit: str | None = None) -> Model:
    top = top and unicodedata.normalize("NFC", top)
    is_xml = [text.lstrip().startswith("<") for _, text in texts]
    if len(set(is_xml)) > 1:
        raise Place(texts[is_xml.index(False)].file, 1).error(
            f"this is not XML, as {texts[is_xml.index(True)].file} is; the files of one model "
            "must have one format"
        )
    if is_xml[0]:
        return read_open_psa(texts, top, time_unit)
    require_nothing_to_convert(time_unit, texts[0].file)
    return galileo.read_galileo(texts, top)
