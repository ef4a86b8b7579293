# Spontaneous reports with no denominator: RotaShield and intussusception in VAERS.
# docs/tutorial.md goes through this example.
#
#   aemonitor replay configs/vaers.yaml 1998VAERSData.zip 1999VAERSData.zip

feeds:
  vaers:
    type: files
    format: vaers
    path: vaers/*
    every: 1h
    stale_after: 45d

notifiers:
  console: {type: log}

definitions:
  intussusception: [Intussusception]

defaults:
  feed: vaers
  event: intussusception
  design: {type: reports, strata: {age: [1, 2, 18, 65]}}
  methods:
    primary: {type: maxsprt, horizon: 120, min_events: 3, spending: {type: power, rho: 1}}

watches:
  rotashield:
    product: RV

  # Vaccines that infants got at the same visit, compared with all reports and then within ages.
  crude:
    products: [DTAP, IPV, HIBV]
    design: reports
  by-age:
    products: [DTAP, IPV, HIBV]

  # A pair with no known link.
  unrelated:
    product: HEP
    event: pharyngitis
