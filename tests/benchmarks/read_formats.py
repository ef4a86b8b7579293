"""Time and peak memory of reading made-up VAERS and FAERS files into case reports.

python tests/benchmarks/read_formats.py [REPORTS]
"""

import csv
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from monitor.plugin import CaseReport, Document
from monitor_plugins.formats.faers import FaersFormat
from monitor_plugins.formats.vaers import VaersFormat

VAERS_HEADERS = {
    "2021VAERSDATA.csv": "VAERS_ID,RECVDATE,STATE,AGE_YRS,SEX,SYMPTOM_TEXT,DIED,VAX_DATE,ONSET_DATE"
    + "".join(f",OTHER{n}" for n in range(26)),
    "2021VAERSVAX.csv": "VAERS_ID,VAX_TYPE,VAX_LOT,VAX_DOSE_SERIES,VAX_NAME",
    "2021VAERSSYMPTOMS.csv": "VAERS_ID,SYMPTOM1,SYMPTOM2,SYMPTOM3,SYMPTOM4,SYMPTOM5",
}
FAERS_HEADERS = {
    "DEMO21Q1.txt": "primaryid$caseid$caseversion$event_dt$fda_dt$age$age_cod$sex",
    "DRUG21Q1.txt": "primaryid$drug_seq$role_cod$drugname$prod_ai",
    "REAC21Q1.txt": "primaryid$pt",
    "THER21Q1.txt": "primaryid$dsg_drug_seq$start_dt",
}


def skewed(kinds):
    """A number below `kinds`, of which the small are far the most common."""
    return int(kinds ** random.random())


def vaers_rows(case, day):
    before = f"{day - timedelta(skewed(90)):%m/%d/%Y}"
    patient = f"S{skewed(50)},{random.randrange(90)}.0,{random.choice('FMU')}"
    yield 0, f'{case},{day:%m/%d/%Y},{patient},"{"words, " * 70}",,{before},{before}{"," * 26}'
    for _ in range(skewed(2.4)):
        vaccine = skewed(80)
        yield 1, f"{case},V{vaccine},{random.randrange(10**6)},{skewed(4)},Vaccine {vaccine}"
    for _ in range(skewed(3)):
        terms = [f"Term {skewed(12000)}" for _ in range(random.randint(2, 5))]
        yield 2, ",".join([str(case), *terms, *[""] * (5 - len(terms))])


def faers_rows(case, day):
    before = f"{day - timedelta(skewed(900)):%Y%m%d}"
    yield 0, f"{case}1${case}$1${before}${day:%Y%m%d}${random.randrange(90)}$YR$F"
    for sequence in range(skewed(12)):
        drug = skewed(50000)
        yield 1, f"{case}1${sequence}${random.choice(['PS', 'C'])}$Drug {drug}$Base {drug % 5000}"
        if random.random() < 0.35:
            yield 3, f"{case}1${sequence}${before}"
    for _ in range(skewed(9)):
        yield 2, f"{case}1$Term {skewed(12000)}"


def write(folder, headers, rows, reports):
    files = [(folder / name).open("w") for name in headers]
    for file, header in zip(files, headers.values(), strict=True):
        print(header, file=file)
    for number in range(reports):
        day = date(2021, 1, 1) + timedelta(365 * number // reports)
        for table, row in rows(10**6 + number, day):
            print(row, file=files[table])
    for file in files:
        file.close()


def measure(format_, paths, delimiter):
    start = time.process_time()
    for path in paths:
        with path.open(newline="") as file:
            sum(1 for _ in csv.reader(file, delimiter=delimiter))
    parsed = time.process_time()
    readings = format_.read([Document.from_path(path) for path in paths])
    reports = sum(type(reading) is CaseReport for reading in readings)
    print(
        f"{type(format_).__name__}: {reports:,} reports in {time.process_time() - parsed:.1f} s of "
        f"CPU (csv alone {parsed - start:.1f} s), "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    )


def main(reports):
    random.seed(1)
    for format_, headers, rows, delimiter in [
        (VaersFormat(), VAERS_HEADERS, vaers_rows, ","),
        (FaersFormat(), FAERS_HEADERS, faers_rows, "$"),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), headers, rows, reports)
            arguments = (format_, list(Path(folder).iterdir()), delimiter)
            process = multiprocessing.Process(target=measure, args=arguments)  # for its own peak
            process.start()
            process.join()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
