# A drug in FDA's quarterly FAERS files, among the reports that name it as a suspect.
#
#   aemonitor inspect configs/faers.yaml faers_ascii_2017q2.zip

feeds:
  faers:
    type: files
    format: faers
    path: faers/*
    every: 1d
    stale_after: 150d

notifiers:
  console: {type: log}

definitions:
  # Patterns catch salts, combinations and the ways in which reporters spell a product.
  rivaroxaban:
    patterns: ["rivaroxaban*", "xarelto*"]
  # Bring your own MedDRA list with `file:`, one term or code on each line.
  bleeding:
    patterns: ["*haemorrhage*"]
    terms: [Epistaxis, Haematemesis, Haematuria, Melaena]

watches:
  rivaroxaban-bleeding:
    product: rivaroxaban
    event: bleeding
    feed: faers
    period: quarter
    filter:
      role: [suspect, interacting]
      # A quarter also holds follow-ups of old cases, which are a biased sample of their time.
      received_from: 2017-04-01
    design: {type: reports, strata: {age: [18, 65], sex: true}}
    methods:
      primary: {type: maxsprt, horizon: 50000, min_events: 3, spending: {type: power, rho: 0.5}}
