# Observed against expected: VAERS reports, with the CDC's daily doses as the denominator.
#
#   aemonitor replay configs/doses.yaml 2021VAERS*.csv trends_in_number_of_covid19_vaccinations_in_the_us.csv

feeds:
  vaers:
    type: files
    format: vaers
    path: vaers/*
    every: 1h
    stale_after: 14d
  doses:
    type: files
    path: doses/*.csv
    every: 1h
    stale_after: 14d
    records: exposure
    columns: {period: Date, doses: Total Doses Administered Daily}
    constants: {product: COVID19}
    where: {Date Type: Admin, Program: US}
    exclude: {Date: N/A}

notifiers:
  console: {type: log}

definitions:
  anaphylaxis: [Anaphylactic reaction, Anaphylactic shock]
  facial palsy: [Facial paralysis, Bell's palsy]

defaults:
  product: COVID19
  feed: [vaers, doses]
  filter: {country: US}  # as the doses are
  methods:
    primary: {type: maxsprt, horizon: 500, min_events: 3, spending: {type: power, rho: 1}}

# The rates and the completeness curve are made up for the example. Use your own population's.
watches:
  anaphylaxis:
    event: anaphylaxis
    design:
      type: expected
      risk_window: [0, 1]
      rate: 1.3
      per: 1000000
      rate_unit: dose
      completeness: {0: 0.2, 7: 0.7, 28: 1}

  facial-palsy:
    event: facial palsy
    design:
      type: expected
      risk_window: [1, 21]
      rates: background-rates.csv  # by the dose file's `stratum` column, if it has one
      rate: 25                     # for any other row, as all of the CDC's are
      per: 100000
      rate_unit: person-year
      completeness: {7: 0.7, 28: 1}
