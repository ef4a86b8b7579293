"""Countries, which reports give by code or by name."""

import gettext
from functools import cache, lru_cache

from monitor.records.names import name_key, spelling_key

_ALIASES = {"uk": "GB", "el": "GR", "russia": "RU", "turkey": "TR"}
_ALIASES |= dict.fromkeys(("greatbritain", "england", "scotland", "wales", "northernireland"), "GB")
_LANGUAGES = "de", "es", "fr", "it", "ja", "nl", "pt"


@lru_cache(maxsize=4096)
def country_code(text: str) -> str | None:
    """The two-letter code of ISO 3166-1, or None for what is no country.

    >>> [country_code(text) for text in ("u.s.", "UNITED STATES", "DEU", "UK", "Espana", "Europe")]
    ['US', 'US', 'DE', 'GB', 'ES', None]
    """
    if name_key(text) in ("n/a", "n.a.", "n.a"):  # NA alone is Namibia
        return None
    key = spelling_key(name_key(text))
    return _ALIASES.get(key) or _codes("en").get(key) or _in_another_language(key)


def _in_another_language(key: str) -> str | None:
    found = {_codes(language).get(key) for language in _LANGUAGES} - {None}
    return found.pop() if len(found) == 1 else None


@cache
def _codes(language: str) -> dict[str, str]:
    import pycountry

    words = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
    return {
        spelling_key(name_key(words.gettext(text))): country.alpha_2
        for country in pycountry.countries
        for field, text in country
        if field != "flag"
    }
