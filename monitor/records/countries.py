"""Countries, which reports give by code or by name."""

from functools import lru_cache

_ALIASES = {"uk": "GB", "el": "GR", "russia": "RU", "turkey": "TR"}


@lru_cache(maxsize=4096)
def country_code(text: str) -> str | None:
    """The two-letter code of ISO 3166-1, or None for what is no country.

    >>> [country_code(text) for text in ("us", "UNITED STATES", "DEU", "UK", "Europe")]
    ['US', 'US', 'DE', 'GB', None]
    """
    import pycountry

    try:
        return _ALIASES.get(text.lower()) or str(pycountry.countries.lookup(text).alpha_2)
    except LookupError:
        return None
