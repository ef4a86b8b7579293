"""Time FAERS at its full size: quarter after quarter, then a restart and a push.

    python -m tests.benchmarks.faers [--quarters 50] [--reports 400000] [--folder KEPT]

Each quarter has FAERS's columns, 4 drug rows and 3 terms a report, and a list of deleted cases. A
fifth of its reports are follow-ups, of the ages found in a random sample of 2017Q2. Each drug has
three events of its own, and a drug that often goes with it. A quarter is taken by `aemonitor run
--once` in a new process, start-up included, with ten watches stratified by age and sex. The files
stay in the inbox. The baseline is the csv module only reading the same tables.
"""

import argparse
import csv
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, nullcontext
from datetime import date
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tests.support.site import PUSH_TOKEN, Site, push

INGREDIENTS, BRANDS, TERMS = 4000, 60_000, 12_000
FOLLOWED_UP = [1] * 12 + [2, 3, 4, 6, 7, 8, 8, 16]  # quarters after the first report, in 100
COLUMNS = {
    "DEMO": "primaryid caseid caseversion i_f_code event_dt mfr_dt init_fda_dt fda_dt rept_cod "
    "auth_num mfr_num mfr_sndr lit_ref age age_cod age_grp sex e_sub wt wt_cod rept_dt to_mfr "
    "occp_cod reporter_country occr_country",
    "DRUG": "primaryid caseid drug_seq role_cod drugname prod_ai val_vbm route dose_vbm "
    "cum_dose_chr cum_dose_unit dechal rechal lot_num exp_dt nda_num dose_amt dose_unit dose_form "
    "dose_freq",
    "REAC": "primaryid caseid pt drug_rec_act",
    "OUTC": "primaryid caseid outc_cod",
    "THER": "primaryid caseid dsg_drug_seq start_dt end_dt dur dur_cod",
}


def words(seed, count, syllables):
    rng = np.random.default_rng(seed)
    parts = np.array([a + b for a in "bcdfglmnprstvxz" for b in "aeiou"])
    return ["".join(one) for one in rng.choice(parts, (count, syllables))]


DRUGS = [word.upper() + "INE" for word in words(1, INGREDIENTS, 4)]
NAMES = [f"{word.upper()} {n % 9 * 10 + 5} MG" for n, word in enumerate(words(2, BRANDS, 4))]
EVENTS = [
    f"{a.title()} {b}itis" for a, b in zip(words(3, TERMS, 3), words(4, TERMS, 3), strict=True)
]


def first_day(quarter):
    return date(2013 + quarter // 4, 1 + quarter % 4 * 3, 1)


def write_quarter(inbox, quarter, reports):
    rng = np.random.default_rng(quarter)
    days = pa.array([f"{date.fromordinal(730_000 + n):%Y%m%d}" for n in range(12_000)] + [""])
    starts = np.array([first_day(n).toordinal() - 730_000 for n in range(-16, quarter + 1)])

    def some(size, *values):
        return pa.array(values).take(rng.integers(0, len(values), size))

    def common_first(count, size):  # about Zipf's law, with the commonest in 4% of the reports
        return ((count + 10) * (10 / (count + 10)) ** rng.random(size) - 10).astype(int)

    new, old = reports - reports // 5, reports // 5
    back = rng.choice(FOLLOWED_UP, old)
    born = np.append(np.full(new, quarter), quarter - back)
    within = np.append(np.arange(new), rng.choice(new, old, replace=False))
    cases, versions = 10**7 + (born + 16) * new + within, 1 + quarter - born
    order = np.argsort(cases)
    cases, versions, born, within = (one[order] for one in (cases, versions, born, within))
    received = starts[born + 16] + within * 89 // new
    ids = {"primaryid": cases * 100 + versions, "caseid": cases}
    known = rng.random(reports) < 0.55
    firms = some(reports, *(f"US-{name[:8]}-" for name in DRUGS[:300]))
    tables = {
        "DEMO": ids
        | dict.fromkeys(("mfr_dt", "fda_dt", "rept_dt"), days.take(starts[-1] + within * 89 // new))
        | {
            "caseversion": versions,
            "event_dt": days.take(
                np.where(known, received - rng.integers(0, 400, reports), 12_000)
            ),
            "init_fda_dt": days.take(received),
            "mfr_num": pc.binary_join_element_wise(firms, pa.array(cases * 7).cast("string"), ""),
            "mfr_sndr": some(reports, *DRUGS[:300]),
            "age": some(reports, *map(str, range(95)), *[""] * 60),
            "sex": some(reports, "F", "F", "F", "M", "M", ""),
            "occp_cod": some(reports, "MD", "PH", "HP", "CN", "CN", "LW", ""),
            "occr_country": some(reports, *["US"] * 14, "CA", "GB", "JP", "FR", "DE", ""),
        }
        | {"i_f_code": "I", "rept_cod": "EXP", "age_cod": "YR", "e_sub": "Y"},
    }
    drugs, brands = common_first(INGREDIENTS, 4 * reports), common_first(15, 4 * reports)
    events, firsts = common_first(TERMS, 3 * reports), drugs[::4]
    typical, paired = rng.random(reports) < 0.1, rng.random(reports) < 0.2
    events[::3][typical] = ((firsts * 37 + rng.integers(0, 3, reports) * 1009) % TERMS)[typical]
    drugs[1::4][paired] = ((firsts * 7 + 1) % INGREDIENTS)[paired]
    lots = [f"{word.upper()}{n}" for n, word in enumerate(words(quarter + 5, 30_000, 2))]
    tables["DRUG"] = {name: one.repeat(4) for name, one in ids.items()} | {
        "drug_seq": np.tile([1, 2, 3, 4], reports),
        "role_cod": pa.array(["PS", "SS", "C", "C"] * reports),
        "drugname": pa.array(NAMES).take(drugs * 15 + brands),
        "prod_ai": pa.array(DRUGS).take(drugs),
        "lot_num": pa.array([*lots, ""]).take(
            rng.integers(0, 300_000, 4 * reports).clip(0, 30_000)
        ),
        "route": some(4 * reports, "Oral", "Unknown", "Subcutaneous", ""),
        "dose_vbm": some(4 * reports, "", "10 MG, QD", "UNK", "40 MG, EVERY TWO WEEKS"),
        "dose_form": some(4 * reports, "", "TABLET", "Solution for injection"),
    }
    tables["DRUG"] |= {"val_vbm": "1", "dechal": "U", "nda_num": "020272"}
    tables["REAC"] = {name: one.repeat(3) for name, one in ids.items()}
    tables["REAC"]["pt"] = pa.array(EVENTS).take(events)
    serious = np.sort(rng.integers(0, reports, 3 * reports // 4))
    tables["OUTC"] = {name: one[serious] for name, one in ids.items()}
    tables["OUTC"]["outc_cod"] = some(len(serious), "OT", "OT", "OT", "HO", "HO", "DE", "LT", "DS")
    dated = np.sort(rng.integers(0, reports, 7 * reports // 5))
    tables["THER"] = {name: one[dated] for name, one in ids.items()} | {
        "dsg_drug_seq": rng.integers(1, 5, len(dated)),
        "start_dt": days.take(received[dated] - rng.integers(400, 900, len(dated))),
    }
    name, paths = f"{first_day(quarter):%y}Q{quarter % 4 + 1}", []
    for table, given in tables.items():
        size, header = len(given["primaryid"]), COLUMNS[table].split()
        cells = (given.get(column, "") for column in header)
        columns = [pa.repeat(one, size) if isinstance(one, str) else one for one in cells]
        paths.append(inbox / f"{table}{name}.txt")
        with paths[-1].open("wb") as file:
            file.write(f"{'$'.join(header)}\n".encode())
            options = pa.csv.WriteOptions(include_header=False, delimiter="$", quoting_style="none")
            pa.csv.write_csv(pa.table(columns, header), file, options)
    deleted = 10**7 + (quarter + 16) * new - rng.integers(1, 8 * new, reports // 100)
    (inbox / f"DELETE{name}.txt").write_text("".join(f"{one}\n" for one in deleted))
    return paths


def only_reading(paths):
    began = time.perf_counter()
    for path in paths:
        with path.open(newline="", encoding="latin-1") as file:
            for _ in csv.reader(file, delimiter="$", quoting=csv.QUOTE_NONE):
                pass
    return time.perf_counter() - began


def command(site, name, *arguments):
    """Seconds, and the peak memory in MB. A small process starts it, lest it inherit our peak."""
    timing = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = [sys.executable, "-c", timing, sys.executable, "-m", "monitor", name, site.path]
    took, peak = subprocess.check_output([*words, *arguments]).split()
    return float(took), int(peak) / 1024


def timed(site, paths):
    """The seconds that a quarter and its baseline take, and the peak memory."""
    os.sync()
    plain, (took, peak) = only_reading(paths), command(site, "run", "--once")
    return took, plain, peak


def first_and_last(site, paths, reports):
    """Time both five times and by turns, since the machine's speed drifts."""
    first, before, runs = Site(site.folder / "first"), site.folder / "before.db", []
    first.configure(**site.settings)
    early = write_quarter(first.folder / "inbox", 0, reports)
    shutil.copyfile(site.folder / "aemonitor.db", before)
    for _ in range(5):
        (first.folder / "aemonitor.db").unlink(missing_ok=True)
        shutil.copyfile(before, site.folder / "aemonitor.db")
        runs.append((*timed(first, early), *timed(site, paths)))
    medians = list(map(median, zip(*runs, strict=True)))
    early, late = medians[0], medians[3]
    print(f"first quarter {early:.1f} s, last {late:.1f} s: {late / early:.2f} times")
    return medians[3:]


def stored(site, query):
    with closing(sqlite3.connect(site.folder / "aemonitor.db", timeout=60)) as database:
        return database.execute(query).fetchone()[0]


def restart_and_push(site, quarter):
    """Seconds until the service is ready, and from each of some pushes to its stored looks."""
    began, pushes = time.perf_counter(), []
    with site.spawn() as process:
        ready = time.perf_counter() - began
        for number in range(6):
            report = {"id": f"clinic-{quarter}-{number}", "received": str(first_day(quarter))}
            report |= {"product": DRUGS[0], "event": EVENTS[3]}
            looks, began = stored(site, "SELECT count(*) FROM looks"), time.perf_counter()
            assert push(process.client, [report]).json()["new"] == 1
            while stored(site, "SELECT count(*) FROM looks") == looks:
                time.sleep(0.01)
            pushes.append(time.perf_counter() - began)
            time.sleep(1)
        process.terminate()
        process.wait()
    print(
        f"  restart {ready:.2f} s; from a push to its looks {pushes[0]:.2f} s, "
        f"and then {median(pushes[1:]):.2f} s; "
        f"`run --once` with nothing new {command(site, 'run', '--once')[0]:.2f} s"
    )


def main(folder, options):
    site = Site(Path(folder))
    method = {"type": "maxsprt", "horizon": 10**6, "spending": {"type": "power", "rho": 1}}
    site.configure(
        feeds={
            "faers": {"type": "files", "format": "faers", "path": "inbox/*", "every": "1d"},
            "clinics": {"type": "push", "token": PUSH_TOKEN, "records": "cases"},
        },
        watches={
            "pairs": {
                "products": [DRUGS[0], DRUGS[100]],
                "events": [EVENTS[n] for n in (3, 30, 300, 1000, 3000)],
                "feed": ["faers", "clinics"],
                "period": "quarter",
                "filter": {"role": "suspect", "received_from": str(first_day(0))},
                "design": {"type": "reports", "strata": {"age": [18, 65], "sex": True}},
                "methods": {"primary": method},
            }
        },
        log={"level": "error"},
    )
    runs = []
    for quarter in range(options.quarters):
        paths = write_quarter(site.folder / "inbox", quarter, options.reports)
        is_last = 0 < quarter == options.quarters - 1
        took, plain, peak = (
            first_and_last(site, paths, options.reports) if is_last else timed(site, paths)
        )
        runs.append((took, plain, peak))
        print(
            f"quarter {quarter + 1}: {took:.1f} s, {took / plain:.2f} times csv's {plain:.2f} s; "
            f"peak {peak:.0f} MB",
            flush=True,
        )
        if quarter in (0, options.quarters - 1):
            restart_and_push(site, quarter)
    times, plain, peaks = zip(*runs, strict=True)
    print(
        f"{options.quarters * options.reports:,} reports of "
        f"{stored(site, 'SELECT sum(new) FROM batches'):,} cases, in "
        f"{(site.folder / 'aemonitor.db').stat().st_size / 1e6:,.0f} MB. The median quarter takes "
        f"{median(times) / median(plain):.2f} times csv's. Peak {max(peaks):.0f} MB."
    )
    first = f"pairs/{DRUGS[0]}/{EVENTS[3]}"
    for name, *arguments in [
        ("cases", first, "--json"),
        ("status",),
        ("status",),
    ] * options.commands:
        print(f"{name}: {{:.1f}} s, peak {{:.0f}} MB".format(*command(site, name, *arguments)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quarters", type=int, default=50)
    parser.add_argument("--reports", type=int, default=400_000)
    parser.add_argument("--folder", help="Keep the files and the store here. It needs 15 GB.")
    parser.add_argument("--commands", action="store_true", help="Time `cases` and `status` too.")
    chosen = parser.parse_args()
    with nullcontext(chosen.folder) if chosen.folder else tempfile.TemporaryDirectory() as name:
        main(name, chosen)
