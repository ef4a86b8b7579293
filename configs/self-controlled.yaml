# Each patient as their own control: febrile seizures 7 to 10 days after MMRV, against days 14 to 21.
# The cases in self-controlled.csv are made up.
#
#   aemonitor replay configs/self-controlled.yaml configs/self-controlled.csv

feeds:
  registry:
    type: files
    path: registry/*.csv
    every: 10m
    stale_after: 14d
    records: cases
    columns: {id: Record, received: Entered, product: Vaccine, given: Vaccinated, event: Diagnosis}

notifiers:
  console: {type: log}

definitions:
  febrile seizure:
    patterns: ["R56.0*"]

watches:
  mmrv-seizures:
    product: MMRV
    event: febrile seizure
    feed: registry
    settle: 7d  # diagnoses take up to a week to be entered
    filter:
      age: {at_least: 1, under: 2}
      dose: 1
    design:
      type: controls
      risk_window: [7, 10]
      control_window: [14, 21]  # twice as long, so the ratio is 2
    methods:
      primary: {type: maxsprt, horizon: 60, min_events: 3, spending: {type: power, rho: 1}}
