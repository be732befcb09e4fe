"""The words by which instruments name their columns."""

import re

from riskbeam.tables.headers import column_name

POWER = "rsrp|power|pwr|rssi|rss(?!b)|level"
QUALITY = "snr|sinr|gain"
INDEX = "index|idx|id|number|num"
_RADIO_TERMS = re.compile(r"(?<![^\W_])(?:l[13]|5g|\d+ ?ghz)(?![^\W_])")  # digits, but no beam's


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def without_terms(header: str) -> str:
    return _RADIO_TERMS.sub("", column_name(header))


def bare(header: str) -> str:
    return letters(without_terms(header))
