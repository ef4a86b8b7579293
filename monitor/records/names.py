"""When two spellings are the same name."""

import unicodedata
from functools import lru_cache

# Soft hyphen, zero-width characters, direction marks and the BOM, which pasted text carries.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


@lru_cache(maxsize=65536)
def name_key(name: str) -> str:
    """A name without its letter case, Unicode form or stray spaces.

    >>> name_key("  Guillain-BARRÉ   syndrome")
    'guillain-barré syndrome'
    """
    folded = unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).casefold()
    return " ".join(unicodedata.normalize("NFKC", folded).split())
