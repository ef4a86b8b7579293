"""Case reports whose truth is known, made from real or made-up ones, and scans of them."""

from datetime import date
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.slices import CaseSlice
from monitor.designs.shared.calendar import periods_of
from monitor.plugin import Document
from monitor.records.cases.blocks import EVENT, Block, joined
from monitor.records.cases.packing import block_of_reports
from monitor.records.cases.rows import Rows
from monitor.records.types import CaseReport, Event, Product
from monitor.scanning import sequence, totals
from monitor.scanning.incidence import Reports
from monitor.scanning.margins import Margins
from monitor.scanning.naming import columns
from monitor.scanning.result import Scan
from monitor.scanning.settings import ScanSettings
from monitor.scanning.tallies import Tallies
from monitor.scanning.triage import Priorities
from monitor_plugins.formats.vaers import VaersFormat

SETTINGS = ScanSettings()


def vaers(paths):
    readings = (one for path in paths for one in VaersFormat().blocks([Document.from_path(path)]))
    return joined(one for one in readings if isinstance(one, Block))


def as_slice(block, sign=1):
    numbers = np.arange(len(block.ids))
    return CaseSlice(Rows(block, numbers, numbers, numbers), np.full(len(numbers), sign))


def months(block):
    return periods_of(block.rows["received"], "month")


def shuffled(block, rng):
    """Each report gets all the products of another, of the same month and age band."""
    tables = months(block) * 100 + as_slice(block).stratum_codes(SETTINGS.strata)
    donors = np.empty(len(tables), int)
    donors[np.argsort(tables, kind="stable")] = np.lexsort((rng.random(len(tables)), tables))
    other, rows = block.take(donors), block.rows.copy()
    rows["products"] = other.rows["products"]
    return block._replace(rows=rows, products=other.products)


def with_events(block, owners, events):
    rows, order = block.rows.copy(), np.argsort(owners, kind="stable")
    rows["events"] = np.bincount(owners, minlength=len(rows))
    return block._replace(rows=rows, events=events[order])


def planted(block, rng, risks, ratio):
    """Add events to some products' reports, to make them `ratio` times as common there.

    The products have at least 500 reports, and each pair had 5 to 50 by chance.
    """
    margins = new_margins()
    margins.reports.add(as_slice(block))
    margins.extend()
    cases, names = margins.cases.toarray(), margins.reports.products.names
    able = np.argwhere((cases >= 5) & (cases <= 50) & (margins.product.sum(axis=1) >= 500)[:, None])
    able = able[rng.permutation(len(able))]
    chosen = able[np.sort(np.unique(able[:, 1], return_index=True)[1])[:risks]]
    firsts = np.array([label[0] if label else "" for label in block.labels])
    owners, events, truth = [block.owners("event")], [block.events], set()
    for product, event in chosen.tolist():
        pair = names[product], margins.reports.events.names[event]
        exposed = np.unique(block.owners("product")[(firsts == pair[0])[block.products["label"]]])
        owners.append(rng.choice(exposed, rng.poisson((ratio - 1) * cases[product, event])))
        events.append(np.zeros(len(owners[-1]), EVENT))
        events[-1]["label"] = block.labels.index((pair[1],))
        truth.add(pair)
    return with_events(block, np.concatenate(owners), np.concatenate(events)), truth


def new_margins(settings=SETTINGS):
    return Margins(Reports(settings, *columns({}, {}, [])))


class Outcome(NamedTuple):
    margins: Margins
    signals: dict
    """Those that have ever been raised."""

    def pairs(self):
        return Scan(
            Tallies(self.margins), totals.strong(self.margins), self.signals, Priorities()
        ).signals


def at_once(block, settings=SETTINGS):
    margins = new_margins(settings)
    margins.reports.add(as_slice(block))
    margins.extend()
    return Outcome(margins, sequence.from_the_start(margins))


def with_follow_ups(block, rng, every=3):
    """As the service would scan it, every so many months, so that it meets each name as it comes.

    A tenth of the reports are up to a year late. A fifth first come with half their events lost
    and with another report's products, and are put right up to a year later.
    """
    size, kept = len(block.ids), rng.random(len(block.events)) < 0.5
    draft = with_events(shuffled(block, rng), block.owners("event")[kept], block.events[kept])
    first = months(block) + (rng.random(size) < 0.1) * rng.integers(1, 13, size)
    final = first + (rng.random(size) < 0.2) * rng.integers(1, 13, size)
    margins, standing, ever = new_margins(), {}, {}
    tallies = Tallies(margins)
    for month in range(first.min() + every - 1, final.max() + every, every):
        is_new, is_final = ((at > month - every) & (at <= month) for at in (first, final))
        for source, own, sign in (
            (draft, is_new & ~is_final, 1),
            (draft, is_final & ~is_new, -1),
            (block, is_final, 1),
        ):
            margins.reports.add(as_slice(source.take(np.flatnonzero(own)), sign))
        tallies.extend(month)
        standing = sequence.going_on(tallies, totals.strong(margins), standing)
        ever = standing | ever
    return Outcome(margins, ever)


def judged(pairs, truth):
    """Signals that are true, false and unmarked, and bystanders that are marked and not."""
    causes = {event: product for product, event in truth}
    true = [one for one in pairs if (one.product, one.event) in truth]
    others = [one for one in pairs if (one.product, one.event) not in truth]
    bystanders = [one for one in others if one.event in causes]
    return {
        "true": len(true),
        "true, but marked": sum(one.explained_by is not None for one in true),
        "bystanders": len(bystanders),
        "marked": sum(one.explained_by is not None for one in bystanders),
        "marked with the cause": sum(one.explained_by == causes[one.event] for one in bystanders),
        "false": sum(one.explained_by is None for one in others),
    }


def made_up(seed, size=6000, months=12, risks=(), year=2021, prefix="r"):
    """Rows of a table: 8 products, of which B nearly always comes with A, and 30 events.

    Each of `risks` is a product, an event, and the share of the product's reports that gain it.
    Products and events both depend on age.
    """
    rng, rows = np.random.default_rng(seed), []
    for number in range(size):
        is_old = rng.random() < 0.4
        products = {"ACDEFGH"[int(7 * rng.random() ** (1.5 if is_old else 0.8))]}
        products |= {"B"} if rng.random() < (0.8 if "A" in products else 0.05) else set()
        events = {f"E{int(30 * rng.random() ** (2 if is_old else 1))}" for _ in range(2)}
        events |= {event for one, event, share in risks if one in products and rng.random() < share}
        received = date(year, 1 + number * months // size, 1 + int(rng.integers(28)))
        rows.append(
            {"id": f"{prefix}{number}", "version": 1, "received": received}
            | {"product": ";".join(sorted(products)), "event": ";".join(sorted(events))}
            | {
                "age": 70 if is_old else 30,
                "sex": "FM"[number % 2],
                "serious": int(number % 5 == 0),
            }
        )
    return rows


def as_block(rows):
    def report(row):
        products = tuple(Product((name,)) for name in row["product"].split(";"))
        events = tuple(Event((name,)) for name in row["event"].split(";"))
        return CaseReport(row["id"], 1, row["received"], products, events, row["age"])

    return block_of_reports(list(map(report, rows)))
