"""A watch's `filter`, in which the name of a stratum may stand as a key."""

from collections.abc import Mapping

from monitor.config.channels import FeedConfig
from monitor.config.nodes import Node
from monitor.config.validation import check_keys, keys_of
from monitor.designs.cases.filters import CaseFilter
from monitor.records.names import name_key


def with_strata(filter: Node, watch: Node, feeds: Mapping[str, FeedConfig]) -> Node:
    """The filter with such keys moved under `strata`. Any other unknown key is refused."""
    named = watch.at("feed").plain()
    named = [name for name in (named if isinstance(named, list) else [named]) if type(name) is str]
    formats = [feeds[name].format for name in named if name in feeds]
    kept = [one.stratum_names for one in formats if one.kind == "cases"]
    known = {name for names in kept for name in names or ()}
    keys, own = set(map(name_key, known)), keys_of(CaseFilter)

    def strays(nodes: Mapping[str, Node]) -> Node:
        return filter.having({key: nodes[key] for key in nodes if name_key(key) not in keys})

    given = filter.items("`filter`")
    for key in ("reporter", "state"):
        if key in given and key not in keys:
            raise given[key].error(
                f"The watch's feeds keep no {key}.",
                f"Their strata are: {', '.join(sorted(known)) or 'none'}.",
            )
    check_keys(strays(given), own | known, "`filter`")
    strata = dict(filter.at("strata").items("`strata`"))
    if kept and None not in kept:
        check_keys(strays(strata), known, "`strata`")
    strata |= {key: node for key, node in given.items() if key not in own}
    rest = {key: node for key, node in given.items() if key in own}
    return filter.having(rest | {"strata": filter.having(strata)})
